//! What came of one phase of a round.

use std::collections::BTreeMap;

use pruw_plan::DatabaseSet;
use pruw_protocol::{Receipt, StateUse, Traffic};

use crate::job::Job;
use crate::local_round::Mean;
use crate::states::held::State;
use crate::store::arithmetic::Arithmetic;
use crate::{Incidents, Notices};

#[derive(Default)]
pub(crate) struct PhaseReport {
    /// Each user who staged its writes, with their receipts.
    pub(crate) writes: Vec<(usize, Vec<Receipt>)>,
    pub(crate) traffic: Traffic,
    /// The part of that traffic of each table.  
    pub(crate) table_traffic: Vec<Traffic>,
    /// The databases whose answers users corrected.
    pub(crate) liars: DatabaseSet,
    pub(crate) incidents: Incidents,
    /// The number of users who had something to train on.
    pub(crate) trained: u64,
    /// Each user's mean loss, with its sample count.
    pub(crate) losses: Vec<(f64, usize)>,
    pub(crate) kept: Vec<(usize, State)>,
    /// On a cluster, this says what became of each writer's state.
    pub(crate) state_uses: BTreeMap<usize, StateUse>,
    /// Why a worker gave users back, or a user was rejected.
    pub(crate) failure: Option<String>,
    /// Whether a worker was lost between its users' tally and their training.
    pub(crate) needs_replay: bool,
    pub(crate) rejected_users: usize,
}

impl PhaseReport {
    /// Adds up what came of several batches of users.
    pub(super) fn of_batches(batches: Vec<Self>) -> Self {
        let mut all = Self::default();
        for batch in batches {
            all.writes.extend(batch.writes);
            all.incidents += batch.incidents;
            all.trained += batch.trained;
            all.losses.extend(batch.losses);
            all.kept.extend(batch.kept);
        }
        all
    }

    /// The users who have staged their writes.
    pub(crate) fn writers(&self) -> Vec<usize> {
        self.writes.iter().map(|(user, _)| *user).collect()
    }

    /// The mean loss of the users' training, weighted by their samples.
    pub(crate) fn train_loss(&self) -> Option<f64> {
        let mut mean = Mean::default();
        for &(loss, samples) in &self.losses {
            mean.add(loss, samples);
        }
        mean.value()
    }

    /// Warns of what went wrong for the users of `round`, the first time that it happens.
    pub(crate) fn warn(&self, job: &Job, notices: &Notices, round: usize) {
        let trained = self.trained;
        let Incidents { diverged_users, clamped_values, dropped_steps, .. } = self.incidents;
        if 2 * diverged_users > trained {
            notices.warn("diverged", || format!(
                "in round {round}, the training of {diverged_users} of {trained} users ended in NaN or \
                 infinity: lower the learning rate or set `clip`"
            ));
        }
        if self.incidents.abandoned_steps > 0 {
            notices.warn("abandoned", || {
                format!("in round {round}, a step had fewer writers than `min_writers`, and was abandoned")
            });
        }
        if dropped_steps > 0 {
            notices.warn("step limit", || format!(
                "in round {round}, the change to {dropped_steps} submodel(s) was beyond `step_limit`, \
                 and was dropped"
            ));
        }
        if let Arithmetic::Fixed(fixed) = &job.arithmetic
            && clamped_values > 0
        {
            let bound = fixed.bound();
            notices.warn("clamped", || format!(
                "in round {round}, {clamped_values} trained values were clamped to ±{bound}: raise `bound`"
            ));
        }
    }
}
