//! Python code runs on the thread that called pruw, while Rust works on others without the GIL.
//!
//! There Ctrl-C, debuggers, CUDA and data loaders behave as in any script, and users take turns
//! with Python's global random generators.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, Sender};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use parking_lot::Mutex;
use pruw_model::Error;
use pyo3::prelude::*;

use crate::error::exception;

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);
/// As much as a main thread has.
const STACK_BYTES: usize = 8 << 20;

type Errand = Box<dyn FnOnce(Python) -> PyResult<()> + Send>;

pub struct Caller {
    /// Errands go to the interpreter's thread, and `None` says that the work is over.
    errands: Sender<Option<Errand>>,
    inbox: Mutex<Receiver<Option<Errand>>>,
    /// Asks the work to stop. The first exception sets it, and no Python code runs after that.
    pub stop: Arc<AtomicBool>,
    /// Only an exception sets this. A stop for any other reason lets the round end first.
    pub has_raised: Arc<AtomicBool>,
}

/// Ends the wait for errands when dropped, so also after a panic.
struct Done<'a>(&'a Caller);

impl Drop for Done<'_> {
    fn drop(&mut self) {
        let _ = self.0.errands.send(None);
    }
}

impl Caller {
    pub fn new() -> Self {
        let (errands, inbox) = mpsc::channel();
        Self { errands, inbox: Mutex::new(inbox), stop: Arc::default(), has_raised: Arc::default() }
    }

    /// Has the calling thread do `errand`. An exception stays there, to be raised at the end.
    pub fn ask<T: Send + 'static>(
        &self,
        errand: impl FnOnce(Python) -> PyResult<T> + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, answer) = mpsc::channel();
        let _ = self
            .errands
            .send(Some(Box::new(move |py| errand(py).map(|value| drop(reply.send(value))))));
        answer.recv().map_err(|_| Error::Task("Python raised an exception".into()))
    }

    /// Keeps an `exception` from another thread, to be raised at the end as an errand's would be.
    pub fn raise<T: Send + 'static>(&self, exception: PyErr) -> Result<T, Error> {
        self.ask(move |_| Err(exception))
    }

    /// Does `work` on other threads, and its errands on this one. An exception is raised once the
    /// work has stopped and saved what it had.
    pub fn serve<T: Send>(&self, py: Python, work: impl FnOnce() -> T + Send) -> PyResult<T> {
        // An errand may use the global pool, whose threads must not all be waiting for it.
        let pool =
            rayon::ThreadPoolBuilder::new().stack_size(STACK_BYTES).build().map_err(exception)?;
        let next = || self.inbox.lock().recv_timeout(SIGNAL_INTERVAL);
        std::thread::scope(|scope| {
            let working = scope.spawn(|| {
                let _done = Done(self);
                pool.install(work)
            });
            let mut raised = None;
            loop {
                let errand = match py.detach(next) {
                    Ok(None) => break,
                    waited => waited.ok().flatten(),
                };
                if raised.is_none() {
                    raised = py
                        .check_signals()
                        .and_then(|()| errand.map_or(Ok(()), |errand| errand(py)))
                        .err();
                    self.stop.fetch_or(raised.is_some(), Relaxed);
                    self.has_raised.store(raised.is_some(), Relaxed);
                }
            }
            let done = working.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            raised.map_or(Ok(done), Err)
        })
    }
}
