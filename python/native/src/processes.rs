//! Users who train in other processes. `_processes.py` is its other half.
//!
//! No code of the task runs in this process for them. So the engine's threads need not take turns on
//! the calling thread: each waits for its own process, without the GIL.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use pruw_model::Error;
use pruw_model::tables::Schema;
use pyo3::prelude::*;
use pyo3::types::PyCFunction;

use crate::caller::Caller;

pub struct Processes<'a> {
    caller: &'a Caller,
    adapter: Arc<Py<PyAny>>,
    /// The most trained values that one user holds.
    most_values: usize,
    /// They start with a simulation or a turn, so that `plan` starts none and `compare` has one set at a time.
    /// It is `None` inside if that failed.
    running: OnceLock<Option<Py<PyAny>>>,
}

impl<'a> Processes<'a> {
    pub fn new(caller: &'a Caller, adapter: Arc<Py<PyAny>>, schema: &Schema) -> Self {
        let mut most_values = 0;
        for part in schema.parts() {
            most_values += part.visits.min(part.shape.submodels) * part.shape.len;
        }
        Self { caller, adapter, most_values, running: OnceLock::new() }
    }

    /// Python's `Processes`, which are started if need be.
    pub fn running(&self) -> Result<&Py<PyAny>, Error> {
        let running = self.running.get_or_init(|| self.start().ok());
        running.as_ref().ok_or_else(|| Error::Task("the processes did not start".into()))
    }

    /// Does `errand` with Python's `Processes`, on this thread.
    pub fn ask<T: Send + 'static>(
        &self,
        errand: impl FnOnce(&Bound<PyAny>) -> PyResult<T>,
    ) -> Result<T, Error> {
        let running = self.running()?;
        Python::attach(|py| errand(running.bind(py))).or_else(|error| self.caller.raise(error))
    }

    /// The calling thread forks, so that the processes have its settings, such as PyTorch's modes.
    fn start(&self) -> Result<Py<PyAny>, Error> {
        let adapter = self.adapter.clone();
        let most_values = self.most_values;
        let has_raised = self.caller.has_raised.clone();
        self.caller.ask(move |py| {
            let is_cancelled =
                PyCFunction::new_closure(py, None, None, move |_, _| has_raised.load(Relaxed))?;
            adapter.call_method1(py, "start_processes", (most_values, is_cancelled))
        })
    }
}

impl Drop for Processes<'_> {
    fn drop(&mut self) {
        // This is no errand, since those are refused after an exception.
        if let Some(Some(running)) = self.running.take() {
            Python::attach(|py| {
                if let Err(error) = running.call_method0(py, "close") {
                    error.write_unraisable(py, None);
                }
            });
        }
    }
}
