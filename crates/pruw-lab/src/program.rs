//! What a program gives the lab, and what it is told.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::ops::{ControlFlow, Range};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::Result;
use clap::{ArgMatches, Command};
use pruw_coordinator::Round;
use pruw_engine::Secret;
use pruw_model::ModelCard;
use pruw_model::{Learner, Mode, NewLearner, Resolved, Settings};
use pruw_plan::{ModelPart, Shape};

use crate::memory::{MemoryPlan, resident_bytes};

/// A task with its flags and defaults.
pub trait Program: Sync {
    /// A command whose arguments are the task's flags. Each needs a long name, and is a key of
    /// config files too.
    fn flags(&self) -> Command;

    /// The config keys of those flags that say how one process does its work, and not what comes of
    /// it. A resume may change them, and workers have their own.
    fn local_flags(&self) -> Vec<String> {
        Vec::new()
    }

    /// The settings that files and flags override. Help pages ask without `flags` if some are
    /// required.
    fn defaults(&self, flags: Option<&ArgMatches>) -> Result<Settings>;

    /// Config keys that are no settings, such as `threads`, with the values that files and flags override.
    fn default_keys(&self) -> Result<serde_json::Map<String, serde_json::Value>> {
        Ok(serde_json::Map::new())
    }

    /// A new learner. Every run asks for its own.
    fn build(&self, flags: &ArgMatches, setup: &mut Setup) -> Result<NewLearner<dyn Learner + '_>>;

    /// Hears of each `round` of a run that is to have so many `rounds`. If it breaks, that mode ends there
    /// in good order, with its model, summary and report.
    fn on_round(&self, mode: Mode, round: &Round, rounds: usize) -> Result<ControlFlow<()>> {
        let _ = (mode, round, rounds);
        Ok(ControlFlow::Continue(()))
    }

    /// Whether `plan` builds the model. If not, it takes sizes as flags.
    fn plans_for_its_model(&self) -> bool {
        true
    }

    /// The whole command line, with the program's own texts and commands added to the lab's.
    fn command(&self, lab: Command) -> Command {
        lab
    }

    /// Runs a command that [`Program::command`] added.
    fn run_own(&self, matches: &ArgMatches) -> Result<()>;

    /// What users type to start it.
    fn name(&self) -> String {
        let started_as = PathBuf::from(std::env::args_os().next().unwrap_or_default());
        started_as.file_stem().unwrap_or("pruw".as_ref()).to_string_lossy().into_owned()
    }

    /// The words that start it anew, as a local cluster's servers.
    fn launcher(&self) -> Result<Vec<OsString>> {
        Ok(vec![std::env::current_exe()?.into()])
    }

    /// A flag by which it can stop a command at the end of a round, as Ctrl-C does in `main`.
    fn stop_flag(&self) -> Option<Arc<AtomicBool>> {
        None
    }
}

/// What a task is being made for, and a place for what it has to say.
#[non_exhaustive]
pub struct Setup<'a> {
    /// The run's settings. Take randomness from their `seed`.
    pub settings: &'a Settings,
    /// The worker's part in the run, if the task is being made in a worker.
    pub worker: Option<WorkerSetup>,
    /// On a device, what it knows of the run. The task then needs only that device's data, as user 0.
    pub device: Option<DeviceSetup>,
    /// Whether the task is for a run that has begun already, and so knows its data by a hash.
    pub is_for_stored_run: bool,

    /// The lines to print before training. Each begins with the word `note` or `warning`.
    pub(crate) notes: Vec<String>,
    pub(crate) caption: Option<String>,
    pub(crate) settled: Vec<(String, String)>,
    pub(crate) memory: MemoryPlan,
}

/// A worker's part in a run.
#[non_exhaustive]
pub struct WorkerSetup {
    /// The users that it runs. It needs no data for the others.
    pub users: Range<usize>,
    /// The config keys of the flags that it was given. The others are the coordinator's.
    pub own_flags: Vec<String>,
    /// The description of the coordinator's task, which this one must go with.
    pub facts: BTreeMap<String, String>,
    pub(crate) state_folder: PathBuf,
}

/// What a device's task is made for.
#[non_exhaustive]
pub struct DeviceSetup {
    /// The model's card, with its rows' names as they are now.
    pub card: ModelCard,
    /// Only this device knows it.
    pub secret: Secret,
}

impl WorkerSetup {
    /// The worker's own secret, which outlasts a restart. Deal its own data by this, and not by the
    /// run's seed.
    pub fn secret(&self) -> Result<Secret> {
        Ok(Secret::in_folder(&self.state_folder)?)
    }
}

impl<'a> Setup<'a> {
    pub(crate) fn new(settings: &'a Settings) -> Self {
        Self {
            settings,
            worker: None,
            device: None,
            is_for_stored_run: false,
            notes: Vec::new(),
            caption: None,
            settled: Vec::new(),
            memory: MemoryPlan::unchecked(),
        }
    }

    /// Fails if a run could not have the memory for a model of so many `submodels` of this `len`, of
    /// which users train so many `visits`. The lab checks that once the model is built. Call this
    /// first if building it would take long, or could itself run out of memory.
    pub fn check_memory(&self, submodels: usize, len: usize, visits: usize) -> Result<()> {
        let tables = [ModelPart { shape: Shape { submodels, len }, visits: visits.min(submodels) }];
        let resolved = Resolved::new(self.settings, false);
        // Whatever is wrong with the settings is said later, in its own words.
        match self.memory.predict(self.settings, &resolved, &tables, resident_bytes(), 0.0) {
            Ok(predicted) => self.memory.check(predicted),
            Err(_) => Ok(()),
        }
    }

    /// Adds a line to those printed before training, such as how the data was read.
    pub fn note(&mut self, text: impl ToString) {
        self.notes.push(format!("note: {}", text.to_string()));
    }

    /// Prints a warning about something that is probably a mistake.
    pub fn warn(&mut self, text: impl ToString) {
        self.notes.push(format!("warning: {}", text.to_string()));
    }

    /// Names the task above its results, as in "classes on 10000 images".
    pub fn caption(&mut self, text: impl ToString) {
        self.caption = Some(text.to_string());
    }

    /// Records the value that the task chose for its flag `key`, for the run's `config.toml` and
    /// for workers.
    pub fn settle(&mut self, key: &str, value: impl ToString) {
        self.settled.push((key.into(), value.to_string()));
    }
}
