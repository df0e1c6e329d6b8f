//! What users must know to take part in a step.

use pruw_plan::DatabaseSet;
use serde::{Deserialize, Serialize};

/// The state that users read from and write to until the next commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Turn {
    /// The number of commits so far.
    pub step: u64,
    /// The databases to leave out.
    pub absent: DatabaseSet,
    /// Whether writes come with the masks that verifying them takes.
    pub verifies: bool,
}

impl Turn {
    /// The turn at `step`, without the `absent`, whose writes are not verified.
    pub fn new(step: u64, absent: DatabaseSet) -> Self {
        Self { step, absent, verifies: false }
    }
}
