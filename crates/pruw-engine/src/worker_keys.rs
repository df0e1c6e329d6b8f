//! A worker's certificates. Each has users of its own, and so its own place at the dispatcher.

use std::ops::Range;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use pruw_model::Breach;
use pruw_model::Error;
use pruw_net::GatewayLink;
use pruw_net::{Cluster, ClusterLink, DispatcherLink, Party, Report};
use pruw_plan::Route;
use pruw_protocol::Assignment;
use pruw_protocol::Link;

/// The links of one user certificate.
pub(crate) struct Key {
    pub(crate) number: usize,
    pub(crate) dispatcher: DispatcherLink,
    databases: ClusterLink,
    /// There is none if the cluster file does not pin the databases' keys.
    gateway: Option<GatewayLink>,
}

impl Key {
    pub(crate) fn new(cluster: &Cluster, number: usize, wait: Duration) -> Result<Self, Error> {
        let party = Party::User(number);
        Ok(Self {
            number,
            dispatcher: DispatcherLink::new(cluster, party, wait)?,
            databases: ClusterLink::new(cluster, party)?,
            gateway: cluster.pins_keys().then(|| GatewayLink::new(cluster, party)).transpose()?,
        })
    }

    pub(crate) fn link(&self, route: Route) -> Result<&dyn Link, Error> {
        if route == Route::Direct {
            return Ok(&self.databases);
        }
        Ok(self.gateway.as_ref().ok_or(Breach::Unpinned)?)
    }
}

enum Event {
    Assigned(Arc<Key>, Assignment, mpsc::Sender<Report>),
    Ended(Result<(), Error>),
}

/// Does the `work` of each assignment that any of the `keys` gets, on this thread, until the run is over.
pub(crate) fn serve_all(
    keys: &[Arc<Key>],
    users: Range<usize>,
    batch: usize,
    mut work: impl FnMut(&Key, &Assignment) -> Result<Report, Error>,
) -> Result<(), Error> {
    let (announce, events) = mpsc::channel();
    for key in keys.iter().cloned() {
        let announce = announce.clone();
        let users = users.clone();
        // If this call ends first, the thread ends at its next assignment, whose lease then runs out.
        std::thread::spawn(move || {
            let ended = key.dispatcher.serve(users, batch, |assignment| {
                let (answer, report) = mpsc::channel();
                let _ = announce.send(Event::Assigned(key.clone(), assignment.clone(), answer));
                report.recv().map_err(|_| Error::Interrupted)
            });
            let _ = announce.send(Event::Ended(ended));
        });
    }
    drop(announce);
    for event in events {
        match event {
            Event::Assigned(key, assignment, answer) => drop(answer.send(work(&key, &assignment)?)),
            Event::Ended(ended) => return ended,
        }
    }
    Ok(())
}
