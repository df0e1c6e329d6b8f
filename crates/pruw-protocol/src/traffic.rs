//! Counts of what travelled.

use std::iter::Sum;
use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

/// The bytes that users move, counted from encoded messages, and what they achieved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Traffic {
    /// The symbols of answers.
    pub download: u64,
    /// The symbols of updates.
    pub upload: u64,
    /// The symbols of queries.
    pub query: u64,
    /// Heads, masks, acknowledgements, and everything for scratch tables such as the tally.
    pub overhead: u64,
    /// Submodels read.
    pub visits: u64,
    /// Parameters in the submodels read.
    pub parameters_read: u64,
    /// Parameters in the submodels written.
    pub parameters_written: u64,
    /// The bytes between a gateway and the databases, which no user moves.
    #[serde(default)]
    pub behind_gateway: u64,
}

impl Traffic {
    /// The sum of answers, updates, queries and overhead.
    pub fn total(&self) -> u64 {
        self.download + self.upload + self.query + self.overhead
    }
}

impl Sum for Traffic {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let mut total = Self::default();
        for part in parts {
            total += part;
        }
        total
    }
}

impl AddAssign for Traffic {
    fn add_assign(&mut self, other: Self) {
        let add = |sum: &mut u64, more: u64| *sum = sum.saturating_add(more);
        add(&mut self.download, other.download);
        add(&mut self.upload, other.upload);
        add(&mut self.query, other.query);
        add(&mut self.overhead, other.overhead);
        add(&mut self.visits, other.visits);
        add(&mut self.behind_gateway, other.behind_gateway);
        add(&mut self.parameters_read, other.parameters_read);
        add(&mut self.parameters_written, other.parameters_written);
    }
}
