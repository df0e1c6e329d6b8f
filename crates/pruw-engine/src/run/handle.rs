//! The type by which programs hold a run.

use std::path::Path;

use pruw_coordinator::{Design, Memory, Round, TrainingLoop};
use pruw_model::Job;
use pruw_model::tables::Rows;
use pruw_model::{Error, Identity, Learner, ModelCard};
use pruw_plan::Plan;
use pruw_sim::bytes_in_the_clear;

use crate::saved::checkpoint::Checkpoint;
use crate::saved::round_log::RoundLog;
use crate::{Card, States};

/// A learner being trained. It uses rayon's current thread pool.
pub struct Run<L: ?Sized> {
    pub(super) learner: Box<L>,
    pub(super) training: TrainingLoop,
    pub(super) identity: Identity,
    /// Only private mode has one.
    pub(super) design: Option<Design>,
    /// The model of a finished run, which is evaluated, exported and hashed from one reading.
    pub(super) last_rows: Option<Rows>,
    pub(super) is_stopped: bool,
    pub(super) round_log: RoundLog,
}

impl<L: Learner + ?Sized> Run<L> {
    /// What is being trained.
    pub fn learner(&self) -> &L {
        &self.learner
    }

    /// Whether all rounds in the settings are done, or it was [stopped](Self::stop).
    pub fn is_finished(&self) -> bool {
        self.is_stopped || self.has_all_rounds()
    }

    pub(super) fn has_all_rounds(&self) -> bool {
        self.training.job.settings.ends_by(self.rounds())
    }

    /// The rounds committed so far.
    pub fn rounds(&self) -> usize {
        self.training.progress.ledger.rounds
    }

    /// The record of each round. After a coordinator's crash on a cluster, those since its last
    /// checkpoint are missing unless it had a [journal](crate::RunOptions::journal).
    pub fn history(&self) -> &[Round] {
        &self.training.progress.history
    }

    /// What the simulated users have kept.
    pub fn states(&self) -> &States {
        States::of(self.training.users.states())
    }

    /// What a [`Reader`](crate::Reader) needs to know of the model, if that is on a cluster.
    pub fn card(&self) -> Result<Option<Card>, Error> {
        let TrainingLoop { job, store, users, progress, .. } = &self.training;
        if let Some(card) = users.card() {
            return Ok(Some(Card(card)));
        }
        let catalog = store.catalog().filter(|_| progress.is_on_cluster());
        catalog
            .map(|held| ModelCard::of(self.learner.as_learner(), &job.settings, held).map(Card))
            .transpose()
    }

    /// The storage plan of the first table, in private mode.
    pub fn plan(&self) -> Option<&Plan> {
        self.design().map(Design::plan)
    }

    /// How every table is stored, in private mode.
    pub fn design(&self) -> Option<&Design> {
        self.design.as_ref()
    }

    /// Whether private mode is predicted to move more bytes than `whole` would.
    pub fn is_dearer_than_whole(&self) -> bool {
        let Some(design) = self.design() else { return false };
        let [_, whole] = bytes_in_the_clear(design);
        design.private_bytes().total() > whole
    }

    pub(crate) fn job(&self) -> &Job {
        &self.training.job
    }

    /// The lowest submodel of the first table that `user` visits in `round`. A user who wants none visits 0.
    pub(crate) fn first_submodel_of(&self, user: usize, round: usize) -> Result<usize, Error> {
        let wishes = self.training.job.wishes(self.learner.as_learner(), user, round)?;
        Ok(wishes.tables[0].rows.first().copied().unwrap_or(0))
    }

    /// Writes a checkpoint, whole or not at all, that only its owner may read.
    /// [`RunOptions::checkpoint`](crate::RunOptions::checkpoint) resumes from it.
    ///
    /// In private mode in one process it holds every database's shard, and so reveals the model.
    /// On a cluster it holds only the run's records.
    pub fn save(&mut self, path: &Path) -> Result<(), Error> {
        let TrainingLoop { store, users, finish, progress, disk, .. } = &mut self.training;
        let memory = match finish.stepper() {
            Some(stepper) if disk.is_none() => stepper.memory.clone(),
            _ => Memory::default(),
        };
        progress.fleet = users.fleet();
        let checkpoint = Checkpoint {
            progress: progress.clone(),
            contents: store.contents()?,
            states: users.states().clone(),
            memory,
        };
        checkpoint.save(path, self.identity.clone())?;
        self.round_log.forget(progress.ledger.rounds);
        Ok(())
    }
}
