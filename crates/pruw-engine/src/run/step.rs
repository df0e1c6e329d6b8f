//! Stepping through a run's rounds, and keeping their records.

use std::ops::ControlFlow;

use pruw_coordinator::{Played, Progress, Round, RoundRecord, Summary};
use pruw_model::{Error, Learner};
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

    /// Trains one more round. It lands whole or not at all, and after an error the model is intact.
    pub fn step(&mut self) -> Result<&Round, Error> {
        self.play().map_err(|error| self.explained(error))?;
        Ok(&self.history()[self.history().len() - 1])
    }

    /// Once another coordinator has taken over, databases refuse this one in many ways that look like faults of theirs.
    pub(super) fn explained(&self, error: Error) -> Error {
        let is_of_databases = error.causes().next().is_some()
            || matches!(
                error,
                Error::Protocol(_)
                    | Error::Unsummed(_)
                    | Error::Unverified(_)
                    | Error::NoWrites { .. }
                    | Error::MissingUsers { .. }
            );
        if is_of_databases && self.training.store.is_superseded() {
            pruw_protocol::Error::Superseded.into()
        } else {
            error
        }
    }

    fn play(&mut self) -> Result<(), Error> {
        self.last_rows = None;
        self.is_stopped = false;
        self.training.give_stepper_the_model()?;
        let Played { record, report } = self.training.play_and_record(self.learner.as_learner())?;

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
        if self.is_finished() {
            self.training.warn_of_idle_users(self.learner.notices());
        }
        self.complete_round(Some(record))?;
        if self.is_finished() {
            self.training.users.dismiss();
        }
        Ok(())
    }

    /// Measures what the last round still lacks, and brings any `record` of it up to date.
    pub(super) fn complete_round(&mut self, mut record: Option<RoundRecord>) -> Result<(), Error> {
        if let Some(record) = &mut record
            && let Some(writers) = record.owing_losses.take()
        {
            let loss = self.training.gather_loss(self.learner.as_learner(), &writers)?;
            let history = &mut self.training.progress.history;
            history.last_mut().expect("the round was recorded").train_loss = loss;
        }
        if self.rounds().is_multiple_of(self.training.job.settings.eval_every) || self.is_finished()
        {
            self.metrics()?;
        }
        let Some(mut record) = record else { return Ok(()) };
        record.round.clone_from(self.history().last().expect("the round was recorded"));
        record.coordinator_bytes = self.training.progress.coordinator_bytes;
        self.round_log.write(&record)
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
