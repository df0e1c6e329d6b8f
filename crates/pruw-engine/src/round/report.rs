//! What came of one phase of a round.

use std::collections::{BTreeMap, HashSet};

use pruw_net::StateUse;
use pruw_plan::DatabaseSet;
use pruw_protocol::{Receipt, Rejection, Traffic};

use super::teams;
use crate::job::Job;
use crate::local_round::Mean;
use crate::states::held::State;
use crate::store::arithmetic::Arithmetic;
use crate::store::interface::Screened;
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

    /// Takes out of both itself and the `screened` step all users whose writes must not land, with what
    /// they would have kept.
    pub(crate) fn leave_out(&mut self, screened: &mut Screened, job: &Job, logs_rejections: bool) {
        let settings = &job.settings;
        let writers = self.writers();
        let mut left_out = self.failed_users(screened, logs_rejections);
        // A cheat may stage more than one write for a table, and in the clear it cannot.
        self.incidents.rejected_writes += (screened.rejections.len() * job.tables.len()) as u64;
        teams::leave_out_broken(settings, &writers, &mut left_out);
        if (1..settings.min_writers).contains(&(writers.len() - left_out.len())) {
            self.incidents.abandoned_steps += 1;
            left_out.extend(&writers);
        }
        for (place, user) in writers.iter().enumerate() {
            if left_out.contains(user) {
                screened.leave_out(place);
            }
        }
        self.writes.retain(|(user, _)| !left_out.contains(user));
        self.kept.retain(|(user, _)| !left_out.contains(user));
    }

    /// Counts and names the users whom the screening left out.
    fn failed_users(&mut self, screened: &Screened, logs_rejections: bool) -> HashSet<usize> {
        let mut left_out = HashSet::new();
        for rejection in screened.rejections.iter().rev() {
            let (user, _) = &self.writes[rejection.place];
            left_out.insert(*user);
            self.rejected_users += 1;
            let failure = describe_rejection(*user, rejection);
            if logs_rejections {
                tracing::warn!("{failure}");
            }
            self.failure = Some(failure);
        }
        for &place in &screened.incomplete {
            let (user, _) = self.writes[place];
            left_out.insert(user);
            tracing::warn!("a database lacks a write of user {user}, who counts as dropped");
        }
        left_out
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

fn describe_rejection(user: usize, rejection: &Rejection) -> String {
    let mut text = format!("rejected user {user}");
    if let Some(author) = rejection.author {
        text += &format!(", of certificate {author:?}");
    }
    text += &format!(": {}", rejection.reason);
    if let Some(database) = rejection.suspect {
        text += &format!(", unless database {database} lies");
    }
    text
}
