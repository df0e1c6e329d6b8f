//! Reading the whole model to evaluate and export it, and summing up.

use std::path::Path;
use std::time::Instant;

use pruw_coordinator::{Summary, TrainingLoop};
use pruw_model::tables::{Rows, quoted};
use pruw_model::{Error, Learner, Metrics};

use crate::Run;
use crate::saved::files::write_privately;

const WITHOUT_STATES: &str = "the coordinator evaluates without the states that users keep on their \
    workers, so its own metrics may mislead: `evaluate_users` has users measure with theirs";

impl<L: Learner + ?Sized> Run<L> {
    /// The whole model.
    pub fn rows(&mut self) -> Result<Rows, Error> {
        if let Some(rows) = &self.last_rows {
            return Ok(rows.clone());
        }
        let tables = self.training.read_model()?.into_iter();
        let arithmetic = &self.training.job.arithmetic;
        let rows = self.learner.schema().join(tables.map(|table| arithmetic.floats(&[table])));
        if self.is_finished() {
            self.last_rows = Some(rows.clone());
        }
        Ok(rows)
    }

    /// The present model's evaluation, which is made at most once in a round.
    pub(super) fn metrics(&mut self) -> Result<Metrics, Error> {
        let round = self.rounds();
        let present = self.history().iter().rposition(|record| record.round == round);
        if let Some(metrics) = present.and_then(|place| self.history()[place].metrics.clone()) {
            return Ok(metrics);
        }
        let start = Instant::now();
        let rows = self.rows()?;
        let mut metrics = self.learner.evaluate(round, rows, self.training.users.states())?;
        let TrainingLoop { job, users, progress, .. } = &self.training;
        if progress.ledger.keeps_states && !users.reports_training() {
            metrics.without_states = true;
            self.learner.notices().warn("without states", || WITHOUT_STATES.into());
        }
        // Devices may take days to measure, and a run that is stopped must not wait for that.
        if job.settings.evaluate_users > 0 && !(job.settings.devices && self.is_stopped) {
            self.training.evaluate_by_users(self.learner.as_learner(), &mut metrics)?;
        }
        if !metrics.not_finite.is_empty() {
            let names = quoted(metrics.not_finite.iter().map(String::as_str));
            self.learner.notices().warn("not finite", || {
                format!("after round {round}, the evaluation gave NaN or infinity for {names}")
            });
        }
        let progress = &mut self.training.progress;
        progress.seconds += start.elapsed().as_secs_f64();
        if let Some(place) = present {
            let dropped = metrics.federated.as_ref().map_or(0, |federated| federated.dropped_users);
            progress.incidents.dropped_users += dropped;
            progress.history[place].incidents.dropped_users += dropped;
            progress.history[place].metrics = Some(metrics.clone());
        }
        Ok(metrics)
    }

    /// Writes the present model as a safetensors file that only its owner may read.
    pub fn export(&mut self, path: &Path) -> Result<(), Error> {
        let rows = self.rows()?;
        write_privately(path, |file| self.learner.export(&rows, file))
    }

    /// Evaluates the present model and sums up the run.
    pub fn summary(&mut self) -> Result<Summary, Error> {
        let metrics = self.metrics()?;
        let rows = self.rows()?;
        let mut summary =
            self.training.summary(self.learner.as_learner(), self.design(), &rows, metrics);
        summary.stopped_early =
            self.is_stopped && !self.has_all_rounds() && self.training.job.settings.rounds > 0;
        Ok(summary)
    }
}
