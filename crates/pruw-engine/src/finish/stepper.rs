//! The step at the end of a round, in every mode: noise, the limit, the optimiser, and the clamp.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rand::RngExt;
use rayon::prelude::*;

use super::noise::Account;
use super::optimizer;
use crate::job::Job;
use crate::model::Rows;
use crate::saved::memory::Memory;
use crate::seeds::Purpose;
use crate::store::Values;
use crate::{Error, Incidents, Learner, ServerStep, seeds};

/// A step that is yet to be committed.
pub(crate) struct PendingStep {
    /// What to add to each part.
    pub(crate) deltas: Vec<Values>,
    /// The memory after it.
    pub(crate) memory: Memory,
    pub(crate) incidents: Incidents,
}

pub(crate) struct Stepper {
    pub(crate) memory: Memory,
    pub(crate) account: Option<Account>,
    /// The coordinator's copy of each part, which is read before the first step.
    pub(crate) model: Vec<Values>,
    /// One where a value is a running statistic, if any is.
    statistics: Option<Rows>,
}

impl Stepper {
    /// Goes on from `memory`, or else starts.
    pub(crate) fn new<L: Learner + ?Sized>(
        job: &Job<L>,
        memory: Option<Memory>,
        account: Option<Account>,
    ) -> Result<Self, Error> {
        optimizer::warn_of_idle_constants(
            &job.settings,
            job.own_optimizer().is_some(),
            job.learner.notices(),
        );
        let state_len = job.optimizer().map_or(0, |optimizer| optimizer.state_len());
        let sizes =
            job.parts().into_iter().map(|part| state_len * part.shape.submodels * part.shape.len);
        let memory = match memory {
            Some(memory) if sizes.clone().eq(memory.moments.iter().map(Vec::len)) => memory,
            Some(_) => {
                return Err(Error::Resume("the server optimiser's state has another size".into()));
            }
            None => {
                Memory { moments: sizes.map(|size| vec![0.0; size]).collect(), ..Memory::default() }
            }
        };
        Ok(Self {
            memory,
            account,
            model: Vec::new(),
            statistics: job.learner.anatomy().statistics(),
        })
    }

    /// The step that follows from the `sums` of the writes in `round`.
    pub(crate) fn step<L: Learner + ?Sized>(
        &self,
        job: &Job<L>,
        round: usize,
        sums: Vec<Values>,
    ) -> Result<PendingStep, Error> {
        let (mut memory, mut incidents, mut deltas) =
            (self.memory.clone(), Incidents::default(), Vec::new());
        for (index, (mut sum, part)) in sums.into_iter().zip(job.parts()).enumerate() {
            let (model, len) = (&self.model[index], part.shape.len);
            let mut change = match &self.account {
                Some(account) => account.noisy_mean(&sum, part, round, index)?,
                None => job.arithmetic.change(model, &sum, job.settings.field),
            };
            for row in oversized(&change, len, job.settings.step_limit) {
                change[row * len..][..len].fill(0.0);
                sum.clear(row * len..(row + 1) * len);
                incidents.dropped_steps += 1;
            }
            if self.account.is_none() && job.optimizer().is_none() {
                // Plain averaging keeps its exact integers.
                deltas.push(sum);
                continue;
            }
            self.optimize(job, round, index, &mut change, &mut memory.moments[index])?;
            let seed =
                seeds::stream(job.settings.seed, Purpose::StepRounding, round, index).random();
            let (delta, clamped) =
                job.arithmetic.advance(model, change, seed).ok_or(Error::ServerDiverged)?;
            incidents.clamped_values += clamped as u64;
            deltas.push(delta);
        }
        Ok(PendingStep { deltas, memory, incidents })
    }

    /// Lets any optimiser turn the `change` to `part` into a step.
    fn optimize<L: Learner + ?Sized>(
        &self,
        job: &Job<L>,
        round: usize,
        part: usize,
        change: &mut [f32],
        moments: &mut [f32],
    ) -> Result<(), Error> {
        let Some(optimizer) = job.optimizer() else { return Ok(()) };
        let (len, weights) =
            (job.parts()[part].shape.len, job.arithmetic.floats(&self.model[part..=part]));
        let means = self.statistics.as_ref().map(|marks| (marks.part(part), change.to_vec()));
        let (mut steps, mut rest) = (Vec::new(), moments);
        for (row, (change, weights)) in change.chunks_mut(len).zip(weights.chunks(len)).enumerate()
        {
            let state = rest.split_off_mut(..optimizer.state_len() * len).unwrap_or_default();
            steps.push(ServerStep {
                round,
                submodel: (part == 0).then_some(row),
                weights,
                change,
                state,
            });
        }
        let stepped = catch_unwind(AssertUnwindSafe(|| {
            steps.into_par_iter().for_each(|step| optimizer.step(step))
        }));
        stepped.map_err(|panic| Error::ServerPanic(crate::job::message_of(&*panic).into()))?;

        // A running statistic has no gradient to follow, and momentum would overshoot it.
        if let Some((marks, means)) = means {
            for ((step, mean), &mark) in change.iter_mut().zip(means).zip(marks) {
                if mark != 0.0 {
                    *step = mean;
                }
            }
        }
        Ok(())
    }

    /// Moves on, once `step` has been committed.
    pub(crate) fn advance<L: Learner + ?Sized>(&mut self, job: &Job<L>, step: PendingStep) {
        for (part, delta) in self.model.iter_mut().zip(&step.deltas) {
            part.add(delta, job.settings.field);
        }
        self.memory = step.memory;
    }
}

/// The rows of `change` whose norm is beyond `limit`, or no number.
fn oversized(change: &[f32], len: usize, limit: Option<f64>) -> Vec<usize> {
    let Some(limit) = limit else { return Vec::new() };
    let fits = |row: &[f32]| {
        row.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>() <= limit * limit
    };
    change.chunks(len).enumerate().filter(|(_, row)| !fits(row)).map(|(index, _)| index).collect()
}
