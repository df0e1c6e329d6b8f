//! Spreading the registrar's orders among the databases, which also shows who of those is down.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{fs, io};

use parking_lot::Mutex;
use pruw_files::{Envelope, Readers};
use pruw_plan::DatabaseSet;
use pruw_protocol::devices::{Orders, Signed, VerifyingKey};
use pruw_protocol::wire::{Reply, Request};
use pruw_protocol::{Batch, Failure, Link, Message};

use crate::{ClusterLink, Error, metrics};

const INTERVAL: Duration = Duration::from_secs(1);
const ENVELOPE: Envelope = Envelope { magic: b"PRUWORDR", version: 1, checks_prefix: true };

/// The latest orders that one party has seen.
pub(super) struct KnownOrders {
    registrar: VerifyingKey,
    signed: Option<Signed<Orders>>,
    pub(super) orders: Arc<Orders>,
}

/// The databases that lack those orders.
#[derive(Default)]
pub(super) struct Unreached {
    pub(super) missed: DatabaseSet,
    /// Those of them that have been silent for longer than the cluster's patience.
    down: DatabaseSet,
}

impl KnownOrders {
    pub(super) fn new(registrar: VerifyingKey) -> Self {
        Self { registrar, signed: None, orders: Arc::default() }
    }

    /// Takes the `signed` orders, if they are the registrar's and later than its own.
    pub(super) fn adopt(&mut self, signed: Signed<Orders>) {
        if let Some(orders) =
            signed.open(&self.registrar).filter(|orders| orders.count > self.orders.count)
        {
            self.orders = orders.into();
            self.signed = Some(signed);
        }
    }

    /// Takes the latest orders that any database has, and gives them to those that lack them.
    pub(super) fn spread(&mut self, link: &dyn Link) -> Unreached {
        let mut unreached = Unreached::default();
        let mut counts = Vec::new();
        for (database, reply) in
            ask(link, 0..link.databases(), &Request::AskOrders(self.orders.count))
        {
            match reply {
                Ok(Reply::Orders(count, later)) => {
                    counts.push((database, count));
                    later.into_iter().for_each(|later| self.adopt(later));
                }
                Err(Failure::Down(_) | Failure::Untrusted(_)) => unreached.down.insert(database),
                _ => unreached.missed.insert(database),
            }
        }
        if let Some(signed) = &self.signed {
            let behind = counts
                .into_iter()
                .filter(|&(_, count)| count < self.orders.count)
                .map(|(database, _)| database);
            for (database, reply) in ask(link, behind, &Request::Orders(signed.clone())) {
                if !matches!(reply, Ok(Reply::Orders(..))) {
                    unreached.missed.insert(database);
                }
            }
        }
        Unreached { missed: unreached.missed.union(unreached.down), ..unreached }
    }
}

/// It asks once, and waits for nobody to return.
fn ask(
    link: &dyn Link,
    databases: impl Iterator<Item = usize>,
    request: &Request,
) -> Vec<(usize, Result<Reply, Failure>)> {
    let batches: Vec<Batch> =
        databases.map(|database| (database, vec![Message::bare(request)])).collect();
    let head = |replies: Vec<Message>| {
        replies.first().and_then(|reply| reply.head().ok()).ok_or(Failure::BadReply)
    };
    batches
        .iter()
        .zip(link.exchange(&batches))
        .map(|((database, _), outcome)| (*database, outcome.and_then(head)))
        .collect()
}

/// Does that every second, until it is dropped.
pub struct Watch {
    seen: Arc<Mutex<(Arc<Orders>, DatabaseSet)>>,
    _stop: mpsc::Sender<()>,
}

impl Watch {
    /// A coordinator keeps the orders in a `file` too, since the databases of a new model begin empty. It does
    /// whatever is `also` due each time.
    pub(super) fn start(
        link: Arc<ClusterLink>,
        registrar: VerifyingKey,
        file: Option<PathBuf>,
        also: impl Fn() + Send + 'static,
    ) -> Result<Self, Error> {
        let mut known = KnownOrders::new(registrar);
        if let Some(path) = file.as_ref().filter(|path| path.exists()) {
            let signed = ENVELOPE
                .open(&fs::read(path).map_err(Error::file(path))?)
                .and_then(|body| Signed::from_bytes(&body));
            let damaged = || {
                Error::file(path)(io::Error::other(
                    "it is damaged: delete it, and revoke any device again, which sends all orders anew",
                ))
            };
            known.adopt(signed.ok_or_else(damaged)?);
        }
        let seen = Arc::new(Mutex::new((known.orders.clone(), DatabaseSet::EMPTY)));
        let shared = seen.clone();
        let mut look = move || {
            let before = known.orders.count;
            let down = known.spread(&*link).down;
            *shared.lock() = (known.orders.clone(), down);
            metrics::ORDERS.set(known.orders.count as f64);
            if let (true, Some(path), Some(signed)) =
                (known.orders.count > before, &file, &known.signed)
            {
                tracing::info!(
                    "the registrar has revoked {} device(s) so far",
                    known.orders.revoked.len()
                );
                let stored = pruw_files::make_folder(&path.with_file_name("")).and_then(|()| {
                    pruw_files::replace(path, Readers::Anyone, |file| {
                        ENVELOPE.write(file, &signed.to_bytes())
                    })
                });
                if let Err(cause) = stored {
                    tracing::error!("cannot keep the orders in {}: {cause}", path.display());
                }
            }
            also();
        };
        // No device is admitted before the orders have been asked for.
        look();
        let (stop, stopped) = mpsc::channel();
        std::thread::spawn(move || {
            while stopped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                look();
            }
        });
        Ok(Self { seen, _stop: stop })
    }

    /// The registrar's latest orders.
    pub fn orders(&self) -> Arc<Orders> {
        self.seen.lock().0.clone()
    }

    /// The databases that have been silent for longer than the cluster's patience.
    pub fn down(&self) -> DatabaseSet {
        self.seen.lock().1
    }
}
