//! A Python task as the engine's learner. `_adapter.py` is its other half, and checks all arrays.

use std::collections::BTreeMap;
use std::io;
use std::io::Write;
use std::sync::Arc;

use numpy::ndarray::Array3;
use numpy::{PyArrayMethods, PyReadonlyArray3, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use parking_lot::Mutex;
use pruw_model::tables::{Entry, Hasher, Held, Rows, Schema, Use};
use pruw_model::{
    Error, Learner, LocalRound, Metrics, NewLearner, Notices, SavedForm, ServerOptimizer, User,
    UserMeasures, UserStates, UserSums,
};
use pyo3::prelude::*;

use crate::caller::Caller;
use crate::exchange::{Declared, DeclaredMeasures, Measured, Summed, Turn, Wanted};
use crate::optimizer::{OptimizerFacts, PythonOptimizer};
use crate::processes::Processes;
use crate::tensors::Tensors;

#[derive(FromPyObject)]
struct Facts {
    users: usize,
    partition: Declared,
    description: BTreeMap<String, String>,
    wants_states: bool,
    optimizer: Option<OptimizerFacts>,
    /// How many processes train users. With one, that is this process.
    processes: usize,
    warnings: Vec<String>,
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
    schema: Arc<Schema>,
    /// What each user has asked for in one round, by that round and its number.
    wishes: Mutex<BTreeMap<(usize, usize), User>>,
    notices: Notices,
    /// The task's own name for each submodel of the first table. It is empty if the task gives none.
    names: Vec<Option<String>>,
    optimizer: Option<PythonOptimizer<'a>>,
    processes: Option<Processes<'a>>,
}

pub fn entries(adapter: &Bound<PyAny>) -> PyResult<Vec<Entry>> {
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
    pub fn build(caller: &'a Caller, adapter: Py<PyAny>) -> Result<NewLearner<Self>, Error> {
        let adapter = Arc::new(adapter);
        let asked = adapter.clone();
        let (mut facts, entries) = caller
            .ask(move |py| Ok((asked.bind(py).extract::<Facts>()?, entries(asked.bind(py))?)))?;
        let (schema, first) = Schema::new(facts.partition.partition(), entries)?;
        let notices = Notices::default();
        if !facts.warnings.is_empty() {
            notices.warn("set-up", || facts.warnings.join("; "));
        }
        let optimizer =
            facts.optimizer.take().map(|own| PythonOptimizer::new(caller, adapter.clone(), own));
        let processes =
            (facts.processes > 1).then(|| Processes::new(caller, adapter.clone(), &schema));
        let submodels = schema.submodels();
        let mut learner = Self {
            caller,
            adapter,
            facts,
            schema: schema.into(),
            wishes: Mutex::default(),
            notices,
            names: Vec::new(),
            optimizer,
            processes,
        };
        learner.names =
            learner.ask(move |adapter| adapter.call_method1("names", (submodels,))?.extract())?;
        Ok(NewLearner { learner: Box::new(learner), first })
    }

    fn ask<T: Send + 'static>(
        &self,
        errand: impl FnOnce(&Bound<PyAny>) -> PyResult<T> + Send + 'static,
    ) -> Result<T, Error> {
        let adapter = self.adapter.clone();
        self.caller.ask(move |py| errand(adapter.bind(py)))
    }

    fn whole(&self, rows: &Rows) -> Tensors {
        Tensors::of(&self.schema, &Held::ALL, rows)
    }
}

impl Learner for PythonLearner<'_> {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn notices(&self) -> &Notices {
        &self.notices
    }

    fn users(&self) -> usize {
        self.facts.users
    }

    /// A round asks twice. A user who draws its rows must name the same ones both times.
    fn user(&self, user: usize, round: usize) -> Result<User, Error> {
        if let Some(known) = self.wishes.lock().get(&(round, user)) {
            return Ok(known.clone());
        }
        let wanted: Wanted =
            self.ask(move |adapter| adapter.call_method1("user", (user, round))?.extract())?;
        let mut wishes = self.wishes.lock();
        if wishes.keys().next().is_some_and(|&(of_wishes, _)| of_wishes != round) {
            wishes.clear();
        }
        Ok(wishes.entry((round, user)).or_insert(wanted.into()).clone())
    }

    fn user_with_secret(&self, user: usize, round: usize, secret: [u8; 32]) -> Result<User, Error> {
        let wanted: Wanted = self.ask(move |adapter| {
            adapter.call_method1("user_with_secret", (user, round, secret))?.extract()
        })?;
        Ok(wanted.into())
    }

    fn train(&self, local_round: &LocalRound, rows: &mut Rows) -> Result<(), Error> {
        let schema = self.schema.clone();
        let held = local_round.held().clone();
        let tensors = Tensors::of(&schema, &held, rows);
        let mut trained_rows = std::mem::take(rows);
        let turn = Turn::of(local_round);
        let settings = serde_json::to_string(local_round.settings).expect("settings serialise");
        // The adapter and its processes are asked in the same way.
        let take_turn = move |trainer: &Bound<PyAny>| {
            let done = trainer
                .call_method1("train", (tensors.into_dict(trainer.py())?, turn, settings))?;
            let arrays = done.getattr("arrays")?;
            for slot in schema.slots().iter().filter(|slot| slot.is_in(&held) && !slot.is_frozen())
            {
                let array: PyReadonlyArrayDyn<f32> = arrays.get_item(&slot.path)?.extract()?;
                schema.scatter(slot, &held, array.as_slice()?, &mut trained_rows);
            }
            Ok((trained_rows, done.extract::<Trained>()?))
        };
        let (trained_rows, trained) = match &self.processes {
            Some(processes) => processes.ask(take_turn)?,
            None => self.ask(take_turn)?,
        };

        *rows = trained_rows;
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

    fn start_processes(&self) -> Result<(), Error> {
        self.processes.as_ref().map_or(Ok(()), |processes| processes.running().map(drop))
    }

    fn evaluate(&self, round: usize, rows: Rows, states: &UserStates) -> Result<Metrics, Error> {
        let tensors = self.whole(&rows);
        let users = if self.facts.wants_states { self.users() } else { 0 };
        let states: Vec<(usize, Vec<u8>)> =
            (0..users).filter_map(|user| Some((user, states.get(user)?))).collect();
        let measured: Measured = self.ask(move |adapter| {
            adapter
                .call_method1("evaluate", (tensors.into_dict(adapter.py())?, states, round))?
                .extract()
        })?;
        measured.into_metrics(self).or_else(|error| self.caller.raise(error))
    }

    // An exception in these two is raised once the run has stopped.
    fn user_measures(&self) -> UserMeasures {
        let declared = self.ask(|adapter| adapter.call_method0("user_measures")?.extract());
        declared.map(|declared: DeclaredMeasures| declared.measures()).unwrap_or_default()
    }

    fn saved_form(&self) -> SavedForm {
        let text = self.ask(|adapter| adapter.call_method0("saved_form")?.extract::<String>());
        text.map(|text| serde_json::from_str(&text).expect("carriers give a form"))
            .unwrap_or_default()
    }

    fn drawn_tensors(&self) -> Result<Vec<String>, Error> {
        self.ask(|adapter| adapter.getattr("drawn_tensors")?.extract())
    }

    fn new_names(&self, table: &str) -> Result<Vec<String>, Error> {
        let table = table.to_owned();
        self.ask(move |adapter| adapter.call_method1("new_names", (table,))?.extract())
    }

    fn evaluating_user(&self, user: usize, round: usize) -> Result<User, Error> {
        let wanted: Wanted = self.ask(move |adapter| {
            adapter.call_method1("evaluating_user", (user, round))?.extract()
        })?;
        Ok(wanted.into())
    }

    fn evaluate_user(&self, local_round: &LocalRound, rows: &Rows) -> Result<UserSums, Error> {
        let tensors = Tensors::of(&self.schema, local_round.held(), rows);
        let turn = Turn::of(local_round);
        let settings = serde_json::to_string(local_round.settings).expect("settings serialise");
        let summed: Summed = self.ask(move |adapter| {
            let arrays = tensors.into_dict(adapter.py())?;
            adapter.call_method1("evaluate_user", (arrays, turn, settings))?.extract()
        })?;
        Ok(summed.into())
    }

    fn sha256(&self, rows: &Rows) -> String {
        let mut slots = Vec::from_iter(self.schema.slots());
        let mut hasher = Hasher::default();
        slots.sort_by_key(|slot| &slot.path);
        for slot in slots {
            hasher.add(&slot.path, &slot.shape, &self.schema.gather(slot, &Held::ALL, rows));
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
        file.write_all(&pruw_model::sort_metadata(bytes.map_err(io::Error::other)?))
    }

    fn description(&self) -> BTreeMap<String, String> {
        self.facts.description.clone()
    }

    fn server_optimizer(&self) -> Option<&dyn ServerOptimizer> {
        Some(self.optimizer.as_ref()?)
    }

    fn submodel_name(&self, submodel: usize) -> String {
        self.names.get(submodel).cloned().flatten().unwrap_or_else(|| self.schema.name(submodel))
    }

    fn audit_image(&self, user: usize, round: usize) -> Option<Array3<f32>> {
        let image = self.ask(move |adapter| {
            let image: Option<PyReadonlyArray3<f32>> =
                adapter.call_method1("audit_image", (user, round))?.extract()?;
            Ok(image.map(|image| image.as_array().to_owned()))
        });
        // An exception is raised once the audit has stopped.
        image.ok().flatten().filter(|image| !image.is_empty())
    }
}
