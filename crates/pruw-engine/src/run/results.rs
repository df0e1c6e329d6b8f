//! Reading the whole model to evaluate and export it, and summing up.

use std::path::Path;
use std::time::Instant;

use pruw_plan::Layout;
use pruw_protocol::Verification;

use crate::job::Job;
use crate::model::{Rows, Table, quoted};
use crate::round::play::TrainingLoop;
use crate::saved::files::write_privately;
use crate::saved::ledger::{Ledger, Progress};
use crate::store::arithmetic::Arithmetic;
use crate::{Absence, Cost, Design, Error, Learner, Metrics, Run, Summary, TableSummary};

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
        let mut metrics = self.learner.evaluate_after(round, rows, self.training.users.states())?;
        let TrainingLoop { job, users, progress, .. } = &self.training;
        if progress.ledger.keeps_states && !users.reports_training() {
            metrics.without_states = true;
            self.learner.notices().warn("without states", || WITHOUT_STATES.into());
        }
        if job.settings.evaluate_users > 0 {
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
        let TrainingLoop { job, finish, verification, progress, .. } = &self.training;
        let Progress { ledger, history, .. } = progress;
        let schema = self.learner.schema();
        let first_layout = self.design().map(|design| &design.model_tables()[0].layout);
        let mut absences = Vec::new();
        for (&database, &rounds) in &progress.absences {
            absences.push(Absence { database, rounds });
        }
        let round_seconds = history.iter().map(|round| round.seconds).sum();
        Ok(Summary {
            mode: job.settings.mode,
            metrics,
            train_loss: history.iter().rev().find_map(|round| round.train_loss),
            model_sha256: self.learner.sha256(&rows),
            rounds: ledger.rounds,
            stopped_early: self.is_stopped && !self.has_all_rounds(),
            best: None,
            seconds: progress.seconds,
            seconds_per_round: per(round_seconds, history.len() as u64),
            visits: ledger.traffic.visits,
            submodels: schema.submodels(),
            submodel_len: schema.tables()[0].submodel_len(),
            shared_len: schema.shared_table().submodel_len(),
            tables: summaries_of(schema.tables(), ledger),
            padding: first_layout.map_or(0.0, Layout::padding),
            factors: first_layout.map(Layout::factors),
            field: matches!(job.arithmetic, Arithmetic::Fixed(_)).then_some(job.settings.field),
            scheme: self.design().map(Design::scheme),
            predicted_break_even_cohort: self.design().and_then(Design::break_even_cohort),
            privacy: finish.privacy(ledger.rounds),
            bytes: ledger.traffic.into(),
            bytes_apart: progress.coordinator_bytes,
            cost: cost_of(job, ledger),
            incidents: progress.incidents,
            verified: self.design().map(|_| *verification == Verification::On),
            veiled: self.design().map(|_| self.training.store.why_bare().is_none()),
            named_liars: progress.liars.iter().collect(),
            absences,
        })
    }
}

fn per(amount: f64, count: u64) -> f64 {
    amount / count.max(1) as f64
}

fn summaries_of(tables: &[Table], ledger: &Ledger) -> Vec<TableSummary> {
    let traffic = ledger.traffic_by_table(tables.len());
    let mut summaries = Vec::new();
    for (index, table) in tables.iter().enumerate() {
        summaries.push(TableSummary {
            name: table.name().into(),
            submodels: table.submodels(),
            submodel_len: table.submodel_len(),
            visits: table.visits(),
            bytes: traffic.as_ref().map(|traffic| traffic[index].into()),
        });
    }
    summaries
}

fn cost_of(job: &Job, ledger: &Ledger) -> Cost {
    let symbol_bytes = match job.arithmetic {
        Arithmetic::Float => size_of::<f32>(),
        Arithmetic::Fixed(_) => job.settings.field.symbol_bytes(),
    } as f64;
    let traffic = ledger.traffic;
    let read = per(traffic.download as f64 / symbol_bytes, traffic.parameters_read);
    let write = per(traffic.upload as f64 / symbol_bytes, traffic.parameters_written);
    let predicted = per(ledger.predicted_cost_sum, ledger.rounds as u64);
    Cost { read, write, total: read + write, predicted }
}
