//! Summing up a run.

use pruw_model::storage::Arithmetic;
use pruw_model::tables::{Rows, Table};
use pruw_model::{Job, Learner, Metrics};
use pruw_plan::Layout;
use pruw_protocol::Verification;

use crate::{Absence, Cost, Design, Ledger, Progress, Summary, TableSummary, TrainingLoop};

impl TrainingLoop {
    /// Sums up the run, whose present model has these `rows` and `metrics`. Only a private one has a `design`.
    pub fn summary(
        &self,
        learner: &dyn Learner,
        design: Option<&Design>,
        rows: &Rows,
        metrics: Metrics,
    ) -> Summary {
        let TrainingLoop { job, finish, verification, progress, .. } = self;
        let Progress { ledger, history, .. } = progress;
        let schema = learner.schema();
        let first_layout = design.map(|design| &design.model_tables()[0].layout);
        let mut absences = Vec::new();
        for (&database, &rounds) in &progress.absences {
            absences.push(Absence { database, rounds });
        }
        let round_seconds = history.iter().map(|round| round.seconds).sum();
        Summary {
            mode: job.settings.mode,
            metrics,
            train_loss: history.iter().rev().find_map(|round| round.train_loss),
            model_sha256: learner.sha256(rows),
            rounds: ledger.rounds,
            stopped_early: false,
            best: None,
            seconds: progress.seconds,
            seconds_per_round: per(round_seconds, history.len() as u64),
            simulated_seconds: history.last().and_then(|round| round.simulated_seconds),
            turns: history.iter().map(|round| round.turns).sum(),
            wasted_turns: history.iter().map(|round| round.wasted_turns).sum(),
            visits: ledger.traffic.visits,
            submodels: schema.submodels(),
            submodel_len: schema.tables()[0].submodel_len(),
            shared_len: schema.shared_table().submodel_len(),
            tables: summaries_of(schema.tables(), ledger),
            padding: first_layout.map_or(0.0, Layout::padding),
            factors: first_layout.map(Layout::factors),
            field: matches!(job.arithmetic, Arithmetic::Fixed(_)).then_some(job.settings.field),
            scheme: design.map(Design::scheme),
            route: design.map(|_| job.settings.route()),
            predicted_break_even_cohort: design.and_then(Design::break_even_cohort),
            privacy: finish.privacy(ledger.rounds),
            bytes: ledger.traffic.into(),
            behind_gateway: ledger.traffic.behind_gateway,
            bytes_apart: progress.coordinator_bytes,
            cost: cost_of(job, ledger),
            incidents: progress.incidents,
            guarded: job.settings.guarded,
            team_size: job.settings.team_size,
            row_writers: job.settings.row_writers,
            held_rows: finish
                .stepper()
                .map_or(0.0, |stepper| crate::held::share_held(&stepper.memory.held)),
            verified: design.map(|_| *verification == Verification::On),
            veiled: design.map(|_| self.store.why_bare().is_none()),
            named_liars: progress.liars.iter().collect(),
            absences,
        }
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
            behind_gateway: traffic.as_ref().map_or(0, |traffic| traffic[index].behind_gateway),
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
