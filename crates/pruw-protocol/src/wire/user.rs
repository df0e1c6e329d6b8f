//! The heads of users' requests.
//!
//! Each has a fixed size, whatever the user reads or writes. A visit may be to several submodels.
//! Its bodies then hold their queries, answers or updates end to end.

use pruw_plan::DatabaseSet;
use serde::{Deserialize, Serialize};

use super::ids::ModelStep;
use crate::Id;

/// The most submodels in one visit.
pub(crate) const MAX_PER_VISIT: usize = 1024;

/// Asks for the answer to the query in the body.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Read {
    pub(crate) at: ModelStep,
    pub(crate) table: u8,
    pub(crate) visit: Id,
    pub(crate) absent: DatabaseSet,
    /// Whether the database keeps the query for the visit's write.
    pub(crate) keep: bool,
}

/// Has the database keep the query in the body for the visit's write, without answering it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Query {
    pub(crate) at: ModelStep,
    pub(crate) table: u8,
    pub(crate) visit: Id,
}

/// Has the database store the update in the body, with the visit's query, until the next commit.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Stage {
    pub(crate) at: ModelStep,
    pub(crate) visit: Id,
    pub(crate) write: Id,
    pub(crate) absent: DatabaseSet,
    /// The masks of each check in turn. A write that is not to be verified has none.
    pub(crate) masks: Vec<u8>,
}
