//! A Python script as the lab's program. `_program.py` is its other half.

use std::ffi::OsString;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result, bail};
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use pruw_coordinator::Round;
use pruw_lab::{Program, Setup};
use pruw_model::{Learner, Mode, NewLearner, Settings};
use pyo3::prelude::*;
use serde_json::json;

use crate::caller::Caller;
use crate::card::Card;
use crate::learner::PythonLearner;

#[derive(FromPyObject)]
struct Flag {
    name: String,
    kind: String,
    default: Option<String>,
    required: bool,
    help: Option<String>,
    is_local: bool,
}

#[derive(FromPyObject)]
struct Facts {
    name: String,
    launcher: Vec<OsString>,
    flags: Vec<Flag>,
    /// Settings as JSON.
    defaults: String,
    /// The other config keys, as JSON.
    default_keys: String,
    has_task: bool,
    wants_setup: bool,
    wants_rounds: bool,
}

pub struct Script {
    program: Arc<Py<PyAny>>,
    facts: Facts,
    caller: Caller,
}

impl Script {
    pub fn new(program: &Bound<PyAny>) -> PyResult<Self> {
        Ok(Self {
            facts: program.extract()?,
            program: program.clone().unbind().into(),
            caller: Caller::new(),
        })
    }

    pub fn run<T: Send>(&self, py: Python, work: impl FnOnce(&Self) -> T + Send) -> PyResult<T> {
        self.caller.serve(py, || work(self))
    }
}

impl Flag {
    fn arg(&self) -> Arg {
        let parser = match &self.kind[..] {
            "bool" => value_parser!(bool),
            "int" => value_parser!(i64).into(),
            "float" => value_parser!(f64).into(),
            "Path" => value_parser!(PathBuf),
            _ => value_parser!(String),
        };
        let arg = Arg::new(self.name.clone()).long(self.name.replace('_', "-"));
        let arg = arg.help(self.help.clone().unwrap_or_default());
        if self.kind == "switch" {
            return arg.action(ArgAction::SetTrue);
        }
        arg.action(ArgAction::Set)
            .value_name(self.kind.to_uppercase())
            .value_parser(parser)
            .required(self.required)
            .default_values(self.default.clone())
    }
}

impl Program for Script {
    fn flags(&self) -> Command {
        Command::new("task").args(self.facts.flags.iter().map(Flag::arg))
    }

    fn local_flags(&self) -> Vec<String> {
        let local = self.facts.flags.iter().filter(|flag| flag.is_local);
        local.map(|flag| flag.name.to_lowercase()).collect()
    }

    fn defaults(&self, _: Option<&ArgMatches>) -> Result<Settings> {
        serde_json::from_str(&self.facts.defaults).context("bad default settings")
    }

    fn default_keys(&self) -> Result<serde_json::Map<String, serde_json::Value>> {
        Ok(serde_json::from_str(&self.facts.default_keys)?)
    }

    fn build(&self, flags: &ArgMatches, setup: &mut Setup) -> Result<NewLearner<dyn Learner + '_>> {
        let mut values = Vec::new();
        for Flag { name, .. } in &self.facts.flags {
            values.extend(
                flags
                    .get_raw(name)
                    .into_iter()
                    .flatten()
                    .map(|text| (name.clone(), text.to_owned())),
            );
        }
        let own_users = match (&setup.worker, &setup.device) {
            (_, Some(device)) => json!([0, 1, device.secret.seed([0; 4])]),
            (Some(worker), _) if self.facts.wants_setup => {
                json!([worker.users.start, worker.users.end, worker.secret()?.seed([0; 4])])
            }
            _ => json!(null),
        };
        let program = self.program.clone();
        let card = setup.device.as_ref().map(|device| Card(device.card.clone()));
        let setup = json!({
            "settings": setup.settings,
            "is_worker": setup.worker.is_some(),
            "own_users": own_users,
            "threads": rayon::current_num_threads(),
        });
        let setup = setup.to_string();
        let adapter = self
            .caller
            .ask(move |py| program.call_method1(py, "adapter", (values, setup, card)))?;
        let NewLearner { learner, first } = PythonLearner::build(&self.caller, adapter)?;
        Ok(NewLearner { learner, first })
    }

    fn on_round(&self, mode: Mode, round: &Round, rounds: usize) -> Result<ControlFlow<()>> {
        if !self.facts.wants_rounds {
            return Ok(ControlFlow::Continue(()));
        }
        let program = self.program.clone();
        let arguments = (mode.to_string(), serde_json::to_string(round)?, rounds);
        let stops: bool = self
            .caller
            .ask(move |py| program.call_method1(py, "on_round", arguments)?.extract(py))?;
        Ok(if stops { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    }

    fn plans_for_its_model(&self) -> bool {
        self.facts.has_task
    }

    fn run_own(&self, _: &ArgMatches) -> Result<()> {
        bail!("the program has no such command")
    }

    fn name(&self) -> String {
        self.facts.name.clone()
    }

    fn launcher(&self) -> Result<Vec<OsString>> {
        Ok(self.facts.launcher.clone())
    }

    fn stop_flag(&self) -> Option<Arc<AtomicBool>> {
        Some(self.caller.stop.clone())
    }
}
