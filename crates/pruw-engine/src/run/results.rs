//! Reading the whole model to evaluate and export it, and summing up.

use std::path::Path;
use std::time::Instant;

use super::{Progress, Run};
use crate::model::Rows;
use crate::saved::files::write_privately;
use crate::store::{Arithmetic, Design, Values};
use crate::{Absence, Cost, Error, Learner, Metrics, Summary};

impl<L: Learner + ?Sized> Run<L> {
    /// The whole model.
    pub fn rows(&mut self) -> Result<Rows, Error> {
        if let Some(rows) = &self.last_rows {
            return Ok(rows.clone());
        }
        let parts = self.read_parts()?;
        let rows =
            Rows::of_parts(parts.into_iter().map(|part| self.job.arithmetic.floats(&[part])));
        self.last_rows = self.is_finished().then(|| rows.clone());
        Ok(rows)
    }

    pub(super) fn read_parts(&mut self) -> Result<Vec<Values>, Error> {
        let before = self.store.coordinator_bytes();
        let parts = self.store.parts()?;
        self.progress.apart.evaluation += self.store.coordinator_bytes() - before;
        self.name_liars(self.store.liars());
        Ok(parts)
    }

    /// The present model's evaluation, made at most once per round.
    pub(super) fn metrics(&mut self) -> Result<Metrics, Error> {
        let round = self.rounds();
        let present = self.history().iter().rposition(|record| record.round == round);
        if let Some(metrics) = present.and_then(|at| self.history()[at].metrics.clone()) {
            return Ok(metrics);
        }
        let start = Instant::now();
        let rows = self.rows()?;
        let metrics = self.job.learner.evaluate(rows, &self.states)?;
        self.progress.seconds += start.elapsed().as_secs_f64();
        if let Some(at) = present {
            self.progress.history[at].metrics = Some(metrics.clone());
        }
        Ok(metrics)
    }

    /// Writes the present model as a safetensors file that only its owner may read.
    pub fn export(&mut self, path: &Path) -> Result<(), Error> {
        let rows = self.rows()?;
        write_privately(path, |file| self.job.learner.export(&rows, file))
    }

    /// Evaluates the present model and sums up the run.
    pub fn summary(&mut self) -> Result<Summary, Error> {
        let (metrics, rows) = (self.metrics()?, self.rows()?);
        let model_sha256 = self.job.learner.sha256(&rows);
        let Progress { ledger, history, incidents, absences, apart, seconds, .. } = &self.progress;
        let (traffic, settings, anatomy) =
            (ledger.traffic, &self.job.settings, self.job.learner.anatomy());
        let width = match self.job.arithmetic {
            Arithmetic::Float => size_of::<f32>(),
            Arithmetic::Fixed(_) => settings.field.symbol_bytes(),
        };
        let per = |amount: f64, count: u64| amount / count.max(1) as f64;
        let read = per(traffic.download as f64 / width as f64, traffic.parameters_read);
        let write = per(traffic.upload as f64 / width as f64, traffic.parameters_written);
        let predicted = per(ledger.predicted_cost_sum, ledger.rounds as u64);
        Ok(Summary {
            mode: settings.mode,
            metrics,
            train_loss: history.iter().rev().find_map(|round| round.train_loss),
            model_sha256,
            rounds: ledger.rounds,
            seconds: *seconds,
            seconds_per_round: per(
                history.iter().map(|round| round.seconds).sum(),
                history.len() as u64,
            ),
            visits: traffic.visits,
            submodels: anatomy.submodels(),
            submodel_len: anatomy.trained.submodel,
            shared_len: anatomy.trained.shared,
            padding: self.design().map_or(0.0, |design| design.tables[0].layout.padding()),
            factors: self.design().map(|design| design.tables[0].layout.factors()),
            field: matches!(self.job.arithmetic, Arithmetic::Fixed(_)).then_some(settings.field),
            scheme: self.design().map(Design::scheme),
            predicted_break_even_cohort: self.design().and_then(Design::break_even_cohort),
            privacy: self
                .account()
                .zip(self.stepper.as_ref())
                .map(|(account, stepper)| account.privacy(ledger.rounds, &stepper.memory)),
            bytes: traffic.into(),
            bytes_apart: *apart,
            cost: Cost { read, write, total: read + write, predicted },
            incidents: *incidents,
            verified: self.design().map(|_| self.verifies()),
            named_liars: self.progress.liars.iter().collect(),
            absences: absences
                .iter()
                .map(|(&database, &rounds)| Absence { database, rounds })
                .collect(),
        })
    }
}
