//! The heads of users' requests.
//!
//! Each has a fixed size, whatever the user reads or writes. A visit may be to several submodels.
//! Its bodies then hold their queries, answers or updates end to end.

use pruw_plan::DatabaseSet;
use serde::{Deserialize, Serialize};

use crate::Id;
use crate::ids::ModelStep;
use crate::seed::Seed;

/// The most submodels in one visit.
pub const MAX_PER_VISIT: usize = 1024;

/// Asks for the answer to the query in the body.
#[derive(Clone, Serialize, Deserialize)]
pub struct Read {
    pub at: ModelStep,
    pub table: u8,
    pub visit: Id,
    pub absent: DatabaseSet,
    /// Whether the database keeps the query for the visit's write.
    pub keep: bool,
}

/// Has the database keep the query in the body for the visit's write, without answering it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Query {
    pub at: ModelStep,
    pub table: u8,
    pub visit: Id,
}

/// Has the database store the update in the body, with the visit's query, until the next commit.
#[derive(Clone, Serialize, Deserialize)]
pub struct Stage {
    pub at: ModelStep,
    pub visit: Id,
    pub write: Id,
    pub absent: DatabaseSet,
    /// The masks of each check in turn. A write that is not to be verified has none.
    pub masks: Vec<u8>,
}

/// What a write has beyond that in a guarded run.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Extras {
    /// The number of its user, where the model has rules.
    #[serde(with = "postcard::fixint::le")]
    pub user: u32,
    /// This database's shares of any bits, which say which of its changes count.
    pub bits: Vec<u8>,
    /// Where the model has rules, this stands for the settings that its user was given.
    pub terms: Option<Id>,
    /// The seeds of a write that came through a gateway. They give it more masks for each challenge.
    pub seeds: Vec<Seed>,
}
