//! The coordinator: one training loop for every mode.

mod cluster;
mod commit;
mod results;
mod round;
#[cfg(test)]
mod schedules;
mod start;
#[cfg(test)]
mod step_tests;
mod stored;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::Path;

use pruw_net::Dispatcher;
use pruw_plan::{DatabaseSet, Plan};
use pruw_protocol::{Id, Traffic};
pub(crate) use round::cohort;
use serde::{Deserialize, Serialize};
pub use start::RunOptions;
pub use stored::{StoredRun, round_in_note};

use crate::finish::noise::Account;
use crate::finish::stepper::Stepper;
use crate::job::Job;
use crate::model::Rows;
use crate::saved::checkpoint;
pub use crate::saved::checkpoint::stored_description;
use crate::saved::memory::MemoryFolder;
use crate::saved::states::StateFolder;
use crate::store::{Design, Store};
use crate::{CoordinatorBytes, Error, Incidents, Learner, Round, States, Summary};

/// The totals that depend on no secret. Each commit stores them on the databases, so a
/// coordinator that resumes has them even if its checkpoint is older.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Ledger {
    rounds: usize,
    traffic: Traffic,
    predicted_cost_sum: f64,
    /// The rounds that a run on a cluster is to have.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    planned_rounds: Option<usize>,
    /// Whether writes are verified. Version 0.1.0 did not say, and did not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    verifies: Option<bool>,
    /// σ, which a resume keeps.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    dp_noise: Option<f64>,
    /// On a cluster, which file has the coordinator's memory of this round.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    memory: Option<Id>,
}

impl Ledger {
    /// Only a run that has just begun has no note.
    fn from_note(note: &[u8]) -> Result<Self, Error> {
        if note.is_empty() {
            return Ok(Self::default());
        }
        serde_json::from_slice(note).map_err(|cause| {
            Error::Resume(format!("the cluster's record of its round is unreadable: {cause}"))
        })
    }

    fn note(&self) -> Vec<u8> {
        // Any user may read a note, and under differential privacy a cohort's size is a secret.
        let traffic = if self.dp_noise.is_some() { Traffic::default() } else { self.traffic };
        serde_json::to_vec(&Self { traffic, ..self.clone() }).expect("numbers serialise")
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    ledger: Ledger,
    history: Vec<Round>,
    incidents: Incidents,
    trained_users: u64,
    /// The rounds that each database missed.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    absences: BTreeMap<usize, usize>,
    #[serde(default)]
    liars: DatabaseSet,
    /// The id of the model on a cluster.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    instance: Option<Id>,
    apart: CoordinatorBytes,
    seconds: f64,
}

/// A learner being trained. It uses rayon's current thread pool.
pub struct Run<L: ?Sized> {
    job: Job<L>,
    store: Box<dyn Store>,
    dispatcher: Option<Dispatcher>,
    progress: Progress,
    states: States,
    /// Where simulated users' states are safe before a cluster commits their round.
    state_folder: Option<StateFolder>,
    /// There is one if rounds end with more than plain averaging.
    stepper: Option<Stepper>,
    memory_folder: Option<MemoryFolder>,
    /// Chosen users in a row of whom workers failed to have any write.
    failed_users: usize,
    /// The model of a finished run, which is evaluated, exported and hashed from one reading.
    last_rows: Option<Rows>,
}

impl<L: Learner + ?Sized> Run<L> {
    /// What is being trained.
    pub fn learner(&self) -> &L {
        &self.job.learner
    }

    /// Trains the remaining rounds, calling `on_round` after each.
    pub fn train(&mut self, mut on_round: impl FnMut(&Round)) -> Result<Summary, Error> {
        while !self.is_finished() {
            on_round(self.step()?);
        }
        self.summary()
    }

    /// Whether all rounds in the settings are done.
    pub fn is_finished(&self) -> bool {
        self.rounds() >= self.job.settings.rounds
    }

    /// The rounds committed so far.
    pub fn rounds(&self) -> usize {
        self.progress.ledger.rounds
    }

    /// The record of each round. After a coordinator's crash on a cluster, those since its last
    /// checkpoint are missing.
    pub fn history(&self) -> &[Round] {
        &self.progress.history
    }

    /// What the simulated users have kept.
    pub fn states(&self) -> &States {
        &self.states
    }

    /// The storage plan, in private mode.
    pub fn plan(&self) -> Option<&Plan> {
        self.design().map(Design::plan)
    }

    pub(crate) fn design(&self) -> Option<&Design> {
        self.store.design()
    }

    /// Whether private mode is predicted to move more bytes than `whole` would.
    pub fn is_dearer_than_whole(&self) -> bool {
        self.design()
            .is_some_and(|design| design.private_bytes().total() > design.bytes_in_the_clear()[1])
    }

    fn account(&self) -> Option<&Account> {
        self.stepper.as_ref()?.account.as_ref()
    }

    fn verifies(&self) -> bool {
        self.progress.ledger.verifies == Some(true)
    }

    fn name_liars(&mut self, found: DatabaseSet) {
        // A worker's word may name anyone.
        let known = |&n: &usize| n < self.job.settings.capacities.databases();
        for database in found.without(self.progress.liars).iter().filter(known) {
            self.progress.liars.insert(database);
            tracing::warn!(
                "database {database} answers wrongly, which is corrected: see `cluster repair`"
            );
        }
    }

    fn dismiss_workers_if_finished(&mut self) {
        if self.is_finished()
            && let Some(dispatcher) = self.dispatcher.take()
        {
            dispatcher.finish();
        }
    }

    /// Writes a checkpoint, whole or not at all, that only its owner may read.
    /// [`RunOptions::checkpoint`] resumes from it.
    ///
    /// In private mode in one process it holds every database's shard, and so reveals the model.
    /// On a cluster it holds only the run's records.
    pub fn save(&mut self, path: &Path) -> Result<(), Error> {
        let memory = self.stepper.as_ref().map(|stepper| &stepper.memory);
        let saved = checkpoint::Saved {
            memory: memory
                .filter(|memory| self.memory_folder.is_none() && !memory.is_empty())
                .cloned(),
            progress: self.progress.clone(),
            contents: self.store.contents()?,
            states: self.states.clone(),
        };
        checkpoint::save(path, self.job.identity(), saved)
    }
}
