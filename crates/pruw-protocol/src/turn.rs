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

/// Whether the coordinator checks that each write can change only the submodels that it visits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verification {
    /// Writes come with masks, and malformed ones are rejected.
    On,
    /// Users are trusted. One malformed write destroys the model.
    Off,
}

/// Whether each commit of direct writes adds fresh noise to the shards.
///
/// Without it, whoever reads the shards before and after a commit can work out the single updates, and
/// together with one database every user's submodel. It costs the databases time, and users nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Veil {
    /// The databases are dealt keys as soon as all are present, if the catalog
    /// [affords](crate::Catalog::affords_veil) that.
    #[default]
    On,
    /// This is the paper's bare scheme.
    Off,
}
