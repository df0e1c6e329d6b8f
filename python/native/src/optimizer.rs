//! A Python task's own server optimiser. `optimizer.py` is its other half.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArrayMethods};
use pruw_model::{Error, ServerOptimizer, ServerStep};
use pyo3::prelude::*;

use crate::caller::Caller;

/// This mirrors `Stepper` in `optimizer.py`.
#[derive(FromPyObject)]
pub struct OptimizerFacts {
    name: String,
    state_len: usize,
}

pub struct PythonOptimizer<'a> {
    caller: &'a Caller,
    adapter: Arc<Py<PyAny>>,
    facts: OptimizerFacts,
}

impl<'a> PythonOptimizer<'a> {
    pub fn new(caller: &'a Caller, adapter: Arc<Py<PyAny>>, facts: OptimizerFacts) -> Self {
        Self { caller, adapter, facts }
    }
}

impl ServerOptimizer for PythonOptimizer<'_> {
    fn name(&self) -> String {
        self.facts.name.clone()
    }

    fn state_len(&self) -> usize {
        self.facts.state_len
    }

    fn step(&self, step: ServerStep) {
        // An exception is raised once the run has stopped.
        let _ = self.step_all(vec![step]);
    }

    /// A whole table is one errand, since each costs two changes of thread.
    fn step_all(&self, mut steps: Vec<ServerStep>) -> Result<(), Error> {
        let Some(first) = steps.first() else { return Ok(()) };
        let round = first.round;
        let table = first.table.to_owned();
        let len = first.change.len();
        let submodels: Vec<Option<usize>> = steps.iter().map(|step| step.submodel).collect();
        let mut weights = Vec::new();
        let mut changes = Vec::new();
        let mut states = Vec::new();
        for step in &steps {
            weights.extend_from_slice(step.weights);
            changes.extend_from_slice(step.change);
            states.extend_from_slice(step.state);
        }

        let adapter = self.adapter.clone();
        let (changes, states) = self.caller.ask(move |py| {
            let changes = changes.into_pyarray(py);
            let states = states.into_pyarray(py);
            let arguments = (round, table, submodels, weights.into_pyarray(py), &changes, &states);
            adapter.bind(py).getattr("optimizer")?.call_method1("step_table", arguments)?;
            Ok((changes.to_vec()?, states.to_vec()?))
        })?;

        let state_len = self.facts.state_len * len;
        for (row, step) in steps.iter_mut().enumerate() {
            step.change.copy_from_slice(&changes[row * len..][..len]);
            step.state.copy_from_slice(&states[row * state_len..][..state_len]);
        }
        Ok(())
    }
}
