//! What users count of their turns: their bytes, and what went wrong.

use std::ops::AddAssign;

use pruw_protocol::Traffic;
use serde::{Deserialize, Serialize};

/// Bytes between users and databases, counted from encoded messages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Bytes {
    /// Answers.
    pub download: u64,
    /// Updates.
    pub upload: u64,
    /// Queries.
    pub query: u64,
    /// Message heads, masks, acknowledgements and the whole tally.
    pub overhead: u64,
    /// The sum of answers, updates, queries and overhead.
    pub total: u64,
}

impl From<Traffic> for Bytes {
    fn from(traffic: Traffic) -> Self {
        let Traffic { download, upload, query, overhead, .. } = traffic;
        Self { download, upload, query, overhead, total: traffic.total() }
    }
}

/// What went wrong for users. Users in a worker keep the first two to themselves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Incidents {
    /// Users whose training ended in NaN or infinity. They wrote zero.
    pub diverged_users: u64,
    /// Trained values that were clamped to the fixed-point bound.
    pub clamped_values: u64,
    /// Users who dropped out before writing, or were left out with their team or their step.
    pub dropped_users: u64,
    /// Writes left out because one of their user's failed verification. A user has one for each table.
    pub rejected_writes: u64,
    /// Times that a team was left out, since its change was far too large.
    pub rejected_teams: u64,
    /// Times that a submodel's change in a round was beyond the step limit, or beyond what its writers may write.
    pub dropped_steps: u64,
    /// Steps that had fewer writers than `min_writers`, so that none of their writes landed.
    pub abandoned_steps: u64,
    /// Users who went on without the state that they had kept, as
    /// `fresh_states` allows.
    pub fresh_states: u64,
    /// Users whose rows did not fit into a table's buckets. They wrote zero.
    pub unplaced_users: u64,
}

impl AddAssign for Incidents {
    fn add_assign(&mut self, other: Self) {
        self.diverged_users += other.diverged_users;
        self.clamped_values += other.clamped_values;
        self.dropped_users += other.dropped_users;
        self.rejected_writes += other.rejected_writes;
        self.rejected_teams += other.rejected_teams;
        self.dropped_steps += other.dropped_steps;
        self.abandoned_steps += other.abandoned_steps;
        self.fresh_states += other.fresh_states;
        self.unplaced_users += other.unplaced_users;
    }
}
