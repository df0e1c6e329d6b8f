//! Stepping through a run's rounds, and keeping their records.

use std::ops::ControlFlow;
use std::time::Instant;

use crate::finish::ending::Finish;
use crate::round::play::{Played, TrainingLoop};
use crate::saved::ledger::Progress;
use crate::store::arithmetic::Values;
use crate::{Error, Learner, Metrics, Notices, Round, Run, Summary};

/// A run fails early once this many users have trained and every one has diverged.
const HOPELESS_AFTER_USERS: u64 = 50;

impl<L: Learner + ?Sized> Run<L> {
    /// Trains the remaining rounds, calling `on_round` after each.
    pub fn train(&mut self, mut on_round: impl FnMut(&Round)) -> Result<Summary, Error> {
        self.train_until(|round| {
            on_round(round);
            ControlFlow::Continue(())
        })
    }

    /// Trains like [`Run::train`], but [stops](Self::stop) as soon as `on_round` breaks.
    pub fn train_until(
        &mut self,
        mut on_round: impl FnMut(&Round) -> ControlFlow<()>,
    ) -> Result<Summary, Error> {
        while !self.is_finished() {
            if on_round(self.step()?).is_break() {
                self.stop()?;
            }
        }
        self.summary()
    }

    /// Ends the run here as if this were its last round: the model is evaluated, and workers leave.
    pub fn stop(&mut self) -> Result<(), Error> {
        self.is_stopped = true;
        self.metrics()?;
        self.training.users.dismiss();
        Ok(())
    }

    /// Gives the evaluation of the last round, if that is to have one.
    pub(super) fn evaluate_if_due(&mut self) -> Result<Option<Metrics>, Error> {
        let is_due = self.rounds().is_multiple_of(self.training.job.settings.eval_every);
        (is_due || self.is_finished()).then(|| self.metrics()).transpose()
    }

    /// Trains one more round. It lands whole or not at all, and after an error the model is intact.
    pub fn step(&mut self) -> Result<&Round, Error> {
        self.last_rows = None;
        self.is_stopped = false;
        self.training.give_stepper_the_model()?;
        let Played { mut record, report } =
            self.training.play_and_record(self.learner.as_learner())?;

        let round = self.rounds();
        let Progress { trained_users, incidents, .. } = self.training.progress;
        let all_diverged = trained_users > 0 && incidents.diverged_users == trained_users;
        if all_diverged && (trained_users >= HOPELESS_AFTER_USERS || self.is_finished()) {
            return Err(Error::Diverged(trained_users));
        }
        report.warn(&self.training.job, self.learner.notices(), round);
        if self.training.job.settings.federated_loss {
            let loss = self.training.gather_loss(self.learner.as_learner(), &report.writers())?;
            record.round.train_loss = loss;
            let history = &mut self.training.progress.history;
            history.last_mut().expect("the round was recorded").train_loss = loss;
        }
        if self.is_finished() {
            self.training.warn_of_idle_users(self.learner.notices());
        }
        record.round.metrics = self.evaluate_if_due()?;
        if self.is_finished() {
            self.training.users.dismiss();
        }
        // Only now is the record the one that the caller is given.
        record.coordinator_bytes = self.training.progress.coordinator_bytes;
        self.training.journal.write(&record)?;
        Ok(&self.history()[self.history().len() - 1])
    }
}

impl TrainingLoop {
    /// Reads every table whole, and counts the bytes as an evaluation's.
    pub(super) fn read_model(&mut self) -> Result<Vec<Values>, Error> {
        let before = self.store.coordinator_bytes();
        let tables = self.store.read_model()?;
        self.progress.coordinator_bytes.evaluation += self.store.coordinator_bytes() - before;
        self.progress.name_liars(self.store.liars(), self.job.settings.capacities.databases());
        Ok(tables)
    }

    /// A stepper reads the model once, and from then on follows it by its own steps.
    pub(super) fn give_stepper_the_model(&mut self) -> Result<(), Error> {
        if self.finish.stepper().is_some_and(|stepper| stepper.model.is_empty()) {
            let model = self.read_model()?;
            if let Finish::Stepped(stepper) = &mut self.finish {
                stepper.model = model;
            }
        }
        Ok(())
    }

    /// Plays the next round, and adds it to the run's progress.
    fn play_and_record(&mut self, learner: &dyn Learner) -> Result<Played, Error> {
        let start = Instant::now();
        let bytes_before = self.store.coordinator_bytes();
        let relayed_before = self.progress.coordinator_bytes.relay;
        let played = self.play(learner);
        let counted = &mut self.progress.coordinator_bytes;
        let relayed = counted.relay - relayed_before;
        counted.coordination += self.store.coordinator_bytes() - bytes_before - relayed;
        let mut played = played?;

        let record = &mut played.record;
        record.absent = record.absent.union(self.store.absent());
        record.round.absent_databases = record.absent.len();
        record.round.seconds = start.elapsed().as_secs_f64();
        record.round.epsilon = self.finish.privacy(record.round.round).map(|spent| spent.epsilon);
        self.progress.add(record);
        Ok(played)
    }

    fn warn_of_idle_users(&self, notices: &Notices) {
        if !self.users.reports_training() {
            return;
        }
        let Progress { history, incidents, trained_users, .. } = &self.progress;
        let writers = match self.finish.stepper() {
            Some(stepper) if stepper.account.is_some() => stepper.memory.turns.values().sum(),
            _ => {
                let chosen = (history.len() * self.job.settings.cohort) as u64;
                let rejected = incidents.rejected_writes / self.job.tables.len() as u64;
                chosen.saturating_sub(incidents.dropped_users + rejected)
            }
        };
        let idle = writers.saturating_sub(*trained_users);
        if 2 * idle > writers {
            let result = if idle == writers {
                "the model is the one that it started with"
            } else {
                "they changed nothing"
            };
            notices.warn("idle", || format!(
                "{idle} of the {writers} chosen users had no samples, so {result}: use fewer users"
            ));
        }
    }
}
