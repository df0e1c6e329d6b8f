//! A database's reasons not to carry out a request.

use serde::{Deserialize, Serialize};

use super::denial::Denial;

/// A database's answer to a request that it will not carry out. Its data is unchanged.
// Variants travel by position: add new ones at the end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Refusal {
    #[error("the message has format version {0}, which this release does not know")]
    Version(u8),
    #[error("the message is malformed: {0}")]
    Malformed(String),
    #[error("the message is larger than the limit of {limit} bytes")]
    TooLarge { limit: u64 },
    #[error("the message has {found} bytes of symbols where {expected} belong")]
    Length { expected: u64, found: u64 },
    #[error("the message has a symbol that is not below the field's modulus")]
    Symbol,
    #[error("the sender's role does not allow this request")]
    Forbidden,
    #[error("the database holds no model")]
    Empty,
    #[error("the database already holds a model")]
    Occupied,
    #[error("the database holds another model or plan, as a folder from an earlier run does")]
    OtherPlan,
    #[error("the request is for step {asked}, but the database is at step {at}")]
    Stale { asked: u64, at: u64 },
    #[error("the id is already in use with other content")]
    Conflict,
    #[error("the database does not hold the query of this write")]
    UnknownVisit,
    #[error("the database does not hold a write that the commit names")]
    MissingWrite,
    #[error("too many staged writes: the limits are {writes} writes and {bytes} bytes")]
    TooManyStaged { writes: u64, bytes: u64 },
    #[error("the shard needs {needed} bytes, but the database's capacity is {capacity}")]
    Capacity { needed: u64, capacity: u64 },
    #[error("another coordinator has taken over")]
    Superseded,
    #[error("the database cannot write to its disk: {0}")]
    Disk(String),
    #[error("a write has had another challenge, and a second would reveal its submodel")]
    Challenged,
    #[error(
        "other writes have been summed in this step, and a second sum would reveal the difference"
    )]
    Summed,
    #[error("the database has restarted, and has another key for pads")]
    OtherPadKey,
    #[error("the database lacks keys of the veil, or was given wrong ones")]
    NoKeys,
    #[error("the database's last commit is not the one that the others made")]
    OtherHistory,
    #[error("only the round's users may read its tally, and only the coordinator its totals")]
    NotAReader,
    #[error("its cluster file's policy forbids that: {0}")]
    Policy(String),
    #[error("the user's call did not come through the gateway intact: {0}")]
    Altered(String),
    #[error("the gateway cannot find out which model there is: {0}")]
    NoCatalog(String),
    #[error(transparent)]
    Denied(#[from] Denial),
    #[error("the device has no turn in this step, which may have ended: check in again")]
    NoTurn,
}

impl Refusal {
    pub fn malformed(what: impl ToString) -> Self {
        Self::Malformed(what.to_string())
    }

    pub fn check_length(bytes: &[u8], expected: usize) -> Result<(), Self> {
        if bytes.len() == expected {
            return Ok(());
        }
        Err(Self::Length { expected: expected as u64, found: bytes.len() as u64 })
    }
}
