//! A Python task as the engine's learner. `_adapter.py` is its other half, and checks all arrays.

use std::collections::BTreeMap;
use std::io;
use std::io::Write;
use std::sync::Arc;

use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pruw_engine::model::{Anatomy, Entry, Hasher, Held, Rows, Slot, Use};
use pruw_engine::{Draft, Error, Learner, LocalRound, Metrics, Notices, States, User};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::caller::Caller;
use crate::exchange::{Declared, Measured, Turn, Wanted};

struct Tensor {
    path: String,
    shape: Vec<usize>,
    values: Vec<f32>,
}

struct Tensors(Vec<Tensor>);

impl Tensors {
    fn into_dict(self, py: Python) -> PyResult<Bound<PyDict>> {
        let arrays = PyDict::new(py);
        for Tensor { path, shape, values } in self.0 {
            arrays.set_item(path, values.into_pyarray(py).reshape(shape)?)?;
        }
        Ok(arrays)
    }
}

#[derive(FromPyObject)]
struct Facts {
    users: usize,
    partition: Declared,
    description: BTreeMap<String, String>,
    wants_states: bool,
}

#[derive(FromPyObject)]
struct Trained {
    losses: Vec<(f64, usize)>,
    kept: Option<Vec<u8>>,
    warnings: Vec<String>,
}

pub struct PythonLearner<'a> {
    caller: &'a Caller,
    adapter: Arc<Py<PyAny>>,
    facts: Facts,
    anatomy: Anatomy,
    notices: Notices,
}

fn entries(adapter: &Bound<PyAny>) -> PyResult<Vec<Entry>> {
    let mut entries = Vec::new();
    let tensors: Vec<(String, PyReadonlyArrayDyn<f32>, String)> =
        adapter.call_method0("first")?.extract()?;
    for (id, (path, array, usage)) in (0..).zip(tensors) {
        let usage = match &usage[..] {
            "frozen" => Use::Frozen,
            "statistic" => Use::Statistic,
            _ => Use::Learned,
        };
        entries.push(Entry {
            path,
            shape: array.shape().into(),
            values: array.to_vec()?,
            usage,
            id,
        });
    }
    Ok(entries)
}

impl<'a> PythonLearner<'a> {
    pub fn draft(caller: &'a Caller, adapter: Py<PyAny>) -> Result<Draft<Self>, Error> {
        let adapter = Arc::new(adapter);
        let asked = adapter.clone();
        let (facts, entries) = caller
            .ask(move |py| Ok((asked.bind(py).extract::<Facts>()?, entries(asked.bind(py))?)))?;
        let (anatomy, first) = Anatomy::new(facts.partition.partition(), entries)?;
        let learner = Self { caller, adapter, facts, anatomy, notices: Notices::default() };
        Ok(Draft { learner: Box::new(learner), first })
    }

    fn ask<T: Send + 'static>(
        &self,
        errand: impl FnOnce(&Bound<PyAny>) -> PyResult<T> + Send + 'static,
    ) -> Result<T, Error> {
        let adapter = self.adapter.clone();
        self.caller.ask(move |py| errand(adapter.bind(py)))
    }

    /// Python has the frozen tensors already, unless a user needs slices of them.
    fn tensors<'s>(
        &self,
        slots: impl Iterator<Item = &'s Slot>,
        held: &Held,
        rows: &Rows,
    ) -> Tensors {
        let mut tensors = Vec::new();
        for slot in slots {
            let shape = self.anatomy.shape(slot, held);
            if !slot.is_frozen() || shape != slot.shape {
                let values = self.anatomy.gather(slot, held, rows);
                tensors.push(Tensor { path: slot.path.clone(), shape, values });
            }
        }
        Tensors(tensors)
    }

    fn whole(&self, rows: &Rows) -> Tensors {
        self.tensors(self.anatomy.slots().iter(), &Held::ALL, rows)
    }
}

impl Learner for PythonLearner<'_> {
    fn anatomy(&self) -> &Anatomy {
        &self.anatomy
    }

    fn notices(&self) -> &Notices {
        &self.notices
    }

    fn users(&self) -> usize {
        self.facts.users
    }

    fn user(&self, user: usize, round: usize) -> Result<User, Error> {
        let wanted: Wanted =
            self.ask(move |adapter| adapter.call_method1("user", (user, round))?.extract())?;
        Ok(wanted.into())
    }

    fn train(&self, local_round: &LocalRound, rows: &mut Rows) -> Result<(), Error> {
        let held = local_round.held().clone();
        let read = || self.anatomy.slots().iter().filter(|slot| slot.is_in(local_round.held()));
        let tensors = self.tensors(read(), &held, rows);
        let written = || read().filter(|slot| !slot.is_frozen());
        let paths: Vec<String> = written().map(|slot| slot.path.clone()).collect();
        let turn = Turn::of(local_round, &self.anatomy);
        let settings = serde_json::to_string(local_round.settings).expect("settings serialise");
        let (values, trained) = self.ask(move |adapter| {
            let done = adapter
                .call_method1("train", (tensors.into_dict(adapter.py())?, turn, settings))?;
            let arrays = done.getattr("arrays")?;
            let mut values = Vec::new();
            for path in paths {
                values.push(arrays.get_item(path)?.extract::<PyReadonlyArrayDyn<f32>>()?.to_vec()?);
            }
            Ok((values, done.extract::<Trained>()?))
        })?;

        for (slot, values) in written().zip(values) {
            self.anatomy.scatter(slot, &held, &values, rows);
        }
        for (loss, samples) in trained.losses {
            local_round.record_loss(loss, samples);
        }
        if let Some(state) = &trained.kept {
            local_round.keep(state);
        }
        if !trained.warnings.is_empty() {
            self.notices.warn("task", || trained.warnings.join("; "));
        }
        Ok(())
    }

    fn evaluate(&self, rows: Rows, states: &States) -> Result<Metrics, Error> {
        let tensors = self.whole(&rows);
        let users = if self.facts.wants_states { self.users() } else { 0 };
        let states: Vec<(usize, Vec<u8>)> =
            (0..users).filter_map(|user| Some((user, states.get(user)?))).collect();
        let measured: Measured = self.ask(move |adapter| {
            adapter.call_method1("evaluate", (tensors.into_dict(adapter.py())?, states))?.extract()
        })?;
        match measured.into_metrics(self) {
            Ok(metrics) => Ok(metrics),
            Err(problem) => self.ask(move |_| Err(PyValueError::new_err(problem))),
        }
    }

    fn sha256(&self, rows: &Rows) -> String {
        let mut slots = Vec::from_iter(self.anatomy.slots());
        let mut hasher = Hasher::default();
        slots.sort_by_key(|slot| &slot.path);
        for slot in slots {
            hasher.add(&slot.path, &slot.shape, &self.anatomy.gather(slot, &Held::ALL, rows));
        }
        hasher.finish()
    }

    fn export(&self, rows: &Rows, file: &mut dyn Write) -> io::Result<()> {
        let tensors = self.whole(rows);
        let bytes = self.ask(move |adapter| {
            adapter
                .call_method1("export", (tensors.into_dict(adapter.py())?,))?
                .extract::<Vec<u8>>()
        });
        file.write_all(&bytes.map_err(io::Error::other)?)
    }

    fn description(&self) -> BTreeMap<String, String> {
        self.facts.description.clone()
    }
}
