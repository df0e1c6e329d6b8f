//! Stepping through a run's rounds, and keeping their records.

use std::ops::ControlFlow;

use pruw_coordinator::{Played, Progress, Round, Summary};
use pruw_model::{Error, Learner, Metrics};
use pruw_net::metrics;

use crate::Run;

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
        if self.training.progress.is_on_cluster() {
            measure(&record.round);
        }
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
        self.round_log.write(&record)?;
        Ok(&self.history()[self.history().len() - 1])
    }
}

/// Tells Prometheus of a `round`.
fn measure(round: &Round) {
    metrics::ROUND.set(round.round as f64);
    metrics::LAST_COMMIT.set(round.committed_at.unwrap_or(0) as f64);
    metrics::HELD_ROWS.set(round.held_rows);
    metrics::TURNS.inc_by(round.turns);
    metrics::WASTED_TURNS.inc_by(round.wasted_turns);
}
