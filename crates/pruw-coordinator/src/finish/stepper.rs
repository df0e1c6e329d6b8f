//! From a round's sums to a step, in every mode: noise, the limit, the optimiser, and the clamp.

use std::panic::{AssertUnwindSafe, catch_unwind};

use pruw_field::FieldId;
use pruw_model::storage::Values;
use pruw_model::tables::{Slot, Table};
use pruw_model::{
    Error, Incidents, Job, Learner, OptimizerChoice, Purpose, ServerOptimizer, ServerStep,
    message_of,
};
use rand::RngExt;

use super::built_in::{BuiltIn, warn_of_idle_constants};
use super::noise::Account;
use super::released::{decay, keep_only};
use crate::held::HeldTable;
use crate::{Memory, Sums};

/// Under differential privacy, a running variance stays above this.
const LEAST_VARIANCE: f32 = 1e-3;

/// A step that is yet to be committed.
pub(super) struct PendingStep {
    /// What to add to each table.
    pub(super) deltas: Vec<Values>,
    /// The memory after it.
    pub(super) memory: Memory,
    pub(super) incidents: Incidents,
}

pub struct Stepper {
    pub memory: Memory,

    pub(crate) account: Option<Account>,
    /// The coordinator's copy of each table. It is empty until it is read before the first step.
    pub(crate) model: Vec<Values>,
    built_in: Option<BuiltIn>,
    /// Each table with a one wherever a value is a running statistic, if any is.
    statistics: Option<Vec<Vec<f32>>>,
    /// These mark in the same way the statistics that are variances.
    variances: Option<Vec<Vec<f32>>>,
}

impl Stepper {
    /// Goes on from `memory`, or starts anew if that is empty.
    pub(super) fn new(
        job: &Job,
        learner: &dyn Learner,
        memory: Memory,
        account: Option<Account>,
    ) -> Result<Self, Error> {
        warn_of_idle_constants(&job.settings, job.resolved.optimizer, learner.notices());
        let mut stepper = Self {
            memory,
            account,
            model: Vec::new(),
            built_in: BuiltIn::of(&job.settings, job.resolved.optimizer),
            statistics: learner.schema().marks(Slot::is_statistic),
            variances: learner.schema().marks(Slot::is_variance),
        };
        let state_len = stepper.optimizer(job, learner).map_or(0, |chosen| chosen.state_len());
        let sizes =
            job.tables.iter().map(|table| state_len * table.shape.submodels * table.shape.len);
        if stepper.memory.is_empty() {
            stepper.memory.moments = sizes.map(|size| vec![0.0; size]).collect();
        } else if !sizes.eq(stepper.memory.moments.iter().map(Vec::len)) {
            return Err(Error::Resume("the server optimiser's state has another size".into()));
        }
        Ok(stepper)
    }

    /// There is no optimiser for plain averaging.
    fn optimizer<'a>(
        &'a self,
        job: &Job,
        learner: &'a dyn Learner,
    ) -> Option<&'a dyn ServerOptimizer> {
        if job.resolved.optimizer == OptimizerChoice::Own {
            return learner.server_optimizer();
        }
        Some(self.built_in.as_ref()?)
    }

    /// The step that follows from the sums of so many `writers` in `round`.
    pub(super) fn step(
        &self,
        job: &Job,
        learner: &dyn Learner,
        round: usize,
        Sums { changes: sums, counts }: Sums<Values>,
        writers: usize,
    ) -> Result<PendingStep, Error> {
        let optimizer = self.optimizer(job, learner);
        let mut memory = self.memory.clone();
        let mut incidents = Incidents::default();
        let mut deltas = Vec::new();
        for (index, (mut sum, table)) in sums.into_iter().zip(learner.schema().tables()).enumerate()
        {
            let model = &self.model[index];
            let len = table.submodel_len();
            let mut released = None;
            let mut impossible = Vec::new();
            let mut change = match (&self.account, &job.changes) {
                (Some(account), _) => account.noisy_mean(&sum, table.part(), round, index)?,
                (None, Some(changes)) => {
                    let changes = changes[index];
                    let mut change = changes.decode(sum.clone());
                    memory.held.resize_with(job.tables.len(), HeldTable::default);
                    let mut counts = if table.submodels() == 1 {
                        vec![writers as i32]
                    } else {
                        counts[index].clone()
                    };
                    for (row, (sum, count)) in change.chunks(len).zip(&mut counts).enumerate() {
                        if job.settings.has_checks()
                            && *count > 0
                            && !changes.is_possible(sum, *count)
                        {
                            *count = 0;
                            memory.held[index].forget(row);
                            impossible.push(row);
                        }
                    }
                    incidents.dropped_steps += impossible.len() as u64;
                    let releases = memory.held[index].add(
                        &mut change,
                        &counts,
                        job.settings.row_writers,
                        round,
                    );
                    // Workers keep their own counts of clamped values to themselves.
                    incidents.clamped_values +=
                        change.chunks(len).filter(|mean| changes.was_clipped(mean)).count() as u64;
                    decay(job, learner, table, round, model, &releases, &mut change);
                    released = Some(releases);
                    change
                }
                (None, None) => job.arithmetic.change(model, &sum, job.settings.field),
            };
            // The limit is for garbage, so noise alone must not reach it. It sees only the noisy change,
            // and thus tells nothing more of any user.
            let noise =
                self.account.as_ref().map_or(0.0, |account| account.most_noise(table.part()));
            let limit = job.settings.step_limit.map(|limit| limit + noise);
            for row in oversized(&change, len, limit) {
                change[row * len..][..len].fill(0.0);
                sum.clear(row * len..(row + 1) * len);
                incidents.dropped_steps += 1;
            }
            if self.account.is_none() && optimizer.is_none() && released.is_none() {
                // Plain averaging keeps its exact integers.
                deltas.push(sum);
                continue;
            }

            if let Some(optimizer) = optimizer {
                let weights = job.arithmetic.floats(std::slice::from_ref(model));
                let statistics = self.statistics.as_ref().map(|marks| &marks[index][..]);
                let stepping = TableStep { optimizer, table, round, weights: &weights, statistics };
                stepping.take(&mut change, &mut memory.moments[index])?;
                if let Some(released) = &released {
                    keep_only(released, table.submodels(), &mut change, None);
                    keep_only(
                        released,
                        table.submodels(),
                        &mut memory.moments[index],
                        Some(&self.memory.moments[index]),
                    );
                }
            }
            if let Some(variances) = &self.variances
                && self.account.is_some()
            {
                let weights = job.arithmetic.floats(std::slice::from_ref(model));
                keep_positive(&mut change, &weights, &variances[index]);
            }
            let seed = job.seeds.stream(Purpose::StepRounding, round, index).random();
            let (mut delta, clamped) =
                job.arithmetic.advance(model, change, seed).ok_or(Error::ServerDiverged)?;
            incidents.clamped_values += clamped as u64;
            // A row whose sum was dropped changes too, or its writers would go on waiting for it.
            for row in released.iter().flatten().map(|release| release.row).chain(impossible) {
                delta.ensure_change(model, row * len..(row + 1) * len);
            }
            deltas.push(delta);
        }
        Ok(PendingStep { deltas, memory, incidents })
    }

    /// Moves on, once `step` has been committed.
    pub(super) fn advance(&mut self, field: FieldId, step: PendingStep) {
        for (table, delta) in self.model.iter_mut().zip(&step.deltas) {
            table.add(delta, field);
        }
        self.memory = step.memory;
    }
}

/// An optimiser's work on one table in one round.
struct TableStep<'a> {
    optimizer: &'a dyn ServerOptimizer,
    table: &'a Table,
    round: usize,
    weights: &'a [f32],
    statistics: Option<&'a [f32]>,
}

impl TableStep<'_> {
    /// Turns the table's mean `change` into its step, and moves the optimiser's `state` on.
    fn take(&self, change: &mut [f32], state: &mut [f32]) -> Result<(), Error> {
        let means = if self.statistics.is_some() { change.to_vec() } else { Vec::new() };
        let steps = ServerStep::of_table(self.round, self.table, self.weights, change, state);
        match catch_unwind(AssertUnwindSafe(|| self.optimizer.step_all(steps))) {
            Ok(stepped) => stepped?,
            Err(panic) => return Err(Error::ServerPanic(message_of(&*panic).into())),
        }

        // A running statistic has no gradient to follow, and momentum would overshoot it.
        let marks = self.statistics.unwrap_or_default();
        for ((step, mean), &mark) in change.iter_mut().zip(means).zip(marks) {
            if mark != 0.0 {
                *step = mean;
            }
        }
        Ok(())
    }
}

/// Holds back a `step` whose noise would take a variance to zero, where a norm layer divides by it. A
/// variance at most halves, and falls no further than a floor.
fn keep_positive(step: &mut [f32], weights: &[f32], is_variance: &[f32]) {
    for ((step, &variance), &mark) in step.iter_mut().zip(weights).zip(is_variance) {
        if mark != 0.0 {
            let least = (variance / 2.0).max(LEAST_VARIANCE);
            *step = step.max(least - variance);
        }
    }
}

/// The rows of `change` whose norm is beyond `limit`, or is not a number.
fn oversized(change: &[f32], len: usize, limit: Option<f64>) -> Vec<usize> {
    let Some(limit) = limit else { return Vec::new() };
    let fits = |row: &[f32]| {
        row.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>() <= limit * limit
    };
    change.chunks(len).enumerate().filter(|(_, row)| !fits(row)).map(|(index, _)| index).collect()
}
