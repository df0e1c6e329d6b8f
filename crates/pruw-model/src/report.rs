//! What came of one phase of a round.

use std::collections::BTreeMap;

use pruw_plan::DatabaseSet;
use pruw_protocol::{Receipt, StateUse, Traffic};

use crate::storage::Arithmetic;
use crate::user::local_round::Mean;
use crate::{Incidents, Job, Notices, State};

/// What some users did in one phase. Their worker keeps incidents, losses and states to itself.
#[derive(Default)]
pub struct PhaseReport {
    /// Each user who staged its writes, with their receipts.
    pub writes: Vec<(usize, Vec<Receipt>)>,
    /// What they sent and received.
    pub traffic: Traffic,
    /// The part of that traffic of each table.  
    pub table_traffic: Vec<Traffic>,
    /// The databases whose answers users corrected.
    pub liars: DatabaseSet,
    /// What went wrong for them.
    pub incidents: Incidents,
    /// The number of users who had something to train on.
    pub trained: u64,
    /// Each user's mean loss, with its sample count.
    pub losses: Vec<(f64, usize)>,
    /// What each user keeps for its next turn.
    pub kept: Vec<(usize, State)>,
    /// On a cluster, this says what became of each writer's state.
    pub state_uses: BTreeMap<usize, StateUse>,
    /// With workers, the certificate that each user ran under.
    pub authors: BTreeMap<usize, pruw_protocol::Id>,
    /// Why a worker gave users back, or a user was rejected.
    pub failure: Option<String>,
    /// Whether a worker was lost between its users' tally and their training.
    pub needs_replay: bool,
    /// The number of users whose writes failed verification.
    pub rejected_users: usize,
    /// Only devices have this, since nobody has chosen them beforehand.
    pub fleet: Option<FleetReport>,
}

/// What came of a step of real or simulated devices.
#[derive(Default)]
pub struct FleetReport {
    /// The teams that have written whole, as the numbers of their writers.
    pub teams: Vec<Vec<usize>>,
    /// The turns that were given out, with those that came to nothing.
    pub turns: u64,
    /// What the writes of real devices must name.
    pub terms: Option<pruw_protocol::Id>,
    /// The time that has passed for simulated ones.
    pub simulated_seconds: Option<f64>,
}

impl PhaseReport {
    /// Adds up what came of several batches of users.
    pub fn of_batches(batches: Vec<Self>) -> Self {
        let mut all = Self::default();
        for batch in batches {
            all.writes.extend(batch.writes);
            all.incidents += batch.incidents;
            all.trained += batch.trained;
            all.losses.extend(batch.losses);
            all.kept.extend(batch.kept);
            all.liars = all.liars.union(batch.liars);
            all.traffic += batch.traffic;
            all.table_traffic.resize(batch.table_traffic.len(), Traffic::default());
            for (sum, more) in all.table_traffic.iter_mut().zip(batch.table_traffic) {
                *sum += more;
            }
        }
        all
    }

    /// The users who have staged their writes.
    pub fn writers(&self) -> Vec<usize> {
        self.writes.iter().map(|(user, _)| *user).collect()
    }

    /// The mean loss of the users' training, weighted by their samples.
    pub fn train_loss(&self) -> Option<f64> {
        let mut mean = Mean::default();
        for &(loss, samples) in &self.losses {
            mean.add(loss, samples);
        }
        mean.value()
    }

    /// Warns of what went wrong for the users of `round`, the first time that it happens.
    pub fn warn(&self, job: &Job, notices: &Notices, round: usize) {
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
        if self.incidents.rejected_teams > 0 {
            notices.warn("garbage", || {
                format!("in round {round}, a team's change was far too large, and was left out")
            });
        }
        if dropped_steps > 0 {
            notices.warn("step limit", || format!(
                "in round {round}, the change to {dropped_steps} submodel(s) was beyond `step_limit` \
                 or what users may write, and was dropped"
            ));
        }
        if let Arithmetic::Fixed(fixed) = &job.arithmetic
            && clamped_values > 0
        {
            let bound = fixed.bound();
            notices.warn("clamped", || format!(
                "in round {round}, {clamped_values} trained values were beyond what a `bound` of {bound} allows, and were clamped: raise `bound`"
            ));
        }
    }
}
