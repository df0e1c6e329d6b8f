//! The engine's run, for a burn task.

use std::ops::ControlFlow;
use std::path::Path;

use pruw_coordinator::{Round, Summary};
use pruw_model::{Error, Learner, Settings};
use pruw_plan::Plan;

use crate::learner::BurnLearner;
use crate::{Card, RunOptions, States, Task, Weights};

/// A task being trained. It uses rayon's current thread pool.
pub struct Run<'a, T: Task>(pruw_engine::Run<BurnLearner<&'a T>>);

impl<'a, T: Task> Run<'a, T> {
    /// Checks everything and stores the first model, in this process.
    pub fn new(task: &'a T, settings: &Settings) -> Result<Self, Error> {
        Self::with_options(task, settings, &RunOptions::default())
    }

    /// Starts a run as [`Run::new`] does, but from a checkpoint or on a cluster.
    pub fn with_options(
        task: &'a T,
        settings: &Settings,
        options: &RunOptions,
    ) -> Result<Self, Error> {
        settings.check(task.users())?;
        let built = BurnLearner::build(task, settings.seed, None)?;
        pruw_engine::Run::new(built, settings, options).map(Self)
    }

    /// Trains the remaining rounds, calling `on_round` after each.
    pub fn train(&mut self, on_round: impl FnMut(&Round)) -> Result<Summary, Error> {
        self.0.train(on_round)
    }

    /// Trains like [`Run::train`], but [stops](Self::stop) as soon as `on_round` breaks.
    pub fn train_until(
        &mut self,
        on_round: impl FnMut(&Round) -> ControlFlow<()>,
    ) -> Result<Summary, Error> {
        self.0.train_until(on_round)
    }

    /// Ends the run here as if this were its last round: the model is evaluated, and workers leave.
    pub fn stop(&mut self) -> Result<(), Error> {
        self.0.stop()
    }

    /// Trains one more round. It lands whole or not at all, and after an error the model is intact.
    pub fn step(&mut self) -> Result<&Round, Error> {
        self.0.step()
    }

    /// Whether all rounds in the settings are done, or it was [stopped](Self::stop).
    pub fn is_finished(&self) -> bool {
        self.0.is_finished()
    }

    /// The rounds committed so far.
    pub fn rounds(&self) -> usize {
        self.0.rounds()
    }

    /// The record of each round. After a coordinator's crash on a cluster, those since its last
    /// checkpoint are missing.
    pub fn history(&self) -> &[Round] {
        self.0.history()
    }

    /// What a [`Reader`](crate::Reader) needs to know of the model, if that is on a cluster.
    pub fn card(&self) -> Result<Option<Card>, Error> {
        self.0.card()
    }

    /// The storage plan, in private mode.
    pub fn plan(&self) -> Option<&Plan> {
        self.0.plan()
    }

    /// Whether private mode is predicted to move more bytes than `whole` would.
    pub fn is_dearer_than_whole(&self) -> bool {
        self.0.is_dearer_than_whole()
    }

    /// The warnings so far. Each went through `tracing` too.
    pub fn warnings(&self) -> Vec<String> {
        self.0.learner().notices().all()
    }

    /// What the simulated users have [kept](crate::Local::keep).
    pub fn states(&self) -> &States {
        self.0.states()
    }

    /// The present model as a burn module.
    pub fn model(&mut self) -> Result<T::Model, Error> {
        let rows = self.0.rows()?;
        self.0.learner().model(&rows)
    }

    /// The present model's tensors, which can be saved as safetensors.
    pub fn weights(&mut self) -> Result<Weights, Error> {
        let rows = self.0.rows()?;
        Ok(self.0.learner().named_weights(&rows))
    }

    /// Evaluates the present model and sums up the run.
    pub fn summary(&mut self) -> Result<Summary, Error> {
        self.0.summary()
    }

    /// Writes a checkpoint, whole or not at all. [`RunOptions::checkpoint`] resumes from it.
    ///
    /// In private mode in one process it holds every database's shard, and so reveals the model.
    /// On a cluster it holds only the run's records.
    pub fn save(&mut self, path: &Path) -> Result<(), Error> {
        self.0.save(path)
    }
}
