//! Databases in this process whose time is taken.

use std::sync::{Arc, Mutex};

use anyhow::Result;
use pruw_coordinator::Coordinator;
use pruw_protocol::{Batch, Catalog, Failure, Link, Message, Shares, Veil};
use pruw_sim::LocalLink;

use crate::timing::timed;

/// Serves the databases one after another, and adds up each one's time.
pub(crate) struct Stopwatch(LocalLink, Mutex<Vec<f64>>);

impl Link for Stopwatch {
    fn databases(&self) -> usize {
        self.0.databases()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>> {
        let serve = |batch: &Batch| {
            let (mut replies, seconds) = timed(|| self.0.exchange(std::slice::from_ref(batch)));
            self.1.lock().expect("no holder panics")[batch.0] += seconds;
            replies.remove(0)
        };
        batches.iter().map(serve).collect()
    }
}

impl Stopwatch {
    /// The outcome of `work`, its time outside the databases, and each database's time.
    pub(crate) fn split<T>(&self, work: impl FnOnce() -> T) -> (T, f64, Vec<f64>) {
        let lap = || {
            std::mem::replace(
                &mut *self.1.lock().expect("no holder panics"),
                vec![0.0; self.databases()],
            )
        };
        lap();
        let (outcome, seconds) = timed(work);
        let inside = lap();
        (outcome, seconds - inside.iter().sum::<f64>(), inside)
    }
}

pub(crate) fn install(
    catalog: &Arc<Catalog>,
    shares: Shares,
) -> Result<(Arc<Stopwatch>, Coordinator)> {
    let link = Arc::new(Stopwatch(
        LocalLink::new(catalog.databases()),
        vec![0.0; catalog.databases()].into(),
    ));
    Ok((link.clone(), Coordinator::create(link, catalog.clone(), shares, Vec::new(), Veil::On)?))
}
