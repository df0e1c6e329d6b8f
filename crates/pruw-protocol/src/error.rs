//! Why a database refuses, why one cannot be used, and why an operation fails.

use std::fmt;

use pruw_field::EntropyError;
use pruw_plan::{DatabaseSet, PlanError};
use serde::{Deserialize, Serialize};

use crate::Id;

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
}

impl Refusal {
    pub(crate) fn malformed(what: impl ToString) -> Self {
        Self::Malformed(what.to_string())
    }

    pub(crate) fn check_length(bytes: &[u8], expected: usize) -> Result<(), Self> {
        if bytes.len() == expected {
            return Ok(());
        }
        Err(Self::Length { expected: expected as u64, found: bytes.len() as u64 })
    }
}

/// Why one database could not be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// No reply came; another try may get one.
    #[error("{0}")]
    Unreachable(String),
    /// No reply has come for so long that the link gave up.
    #[error("{0}")]
    Down(String),
    /// One side did not accept the other's certificate.
    #[error("a certificate is missing or from another cluster ({0})")]
    Untrusted(String),
    /// It refused.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// Its reply does not fit the request.
    #[error("its reply does not fit the request")]
    BadReply,
}

/// Why an operation on the databases failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("{} database(s) are absent, but only {allowed} may be ({}); {}",
        .failures.len(), Causes(.failures), outlook(.failures))]
    Absent { allowed: usize, failures: Vec<(usize, Failure)> },
    #[error("no majority of the databases confirmed the commit ({}); it lands whole or not at all \
        when a coordinator resumes", Causes(.0))]
    Undecided(Vec<(usize, Failure)>),
    #[error("another coordinator has taken over these databases")]
    Superseded,
    #[error("the databases hold no model yet")]
    Empty,
    #[error("the databases already hold a model: resume it, or start them on empty folders")]
    Occupied,
    #[error(
        "database {0} still holds an earlier model, but the others are empty: empty its folder too, or else give the others their shards back"
    )]
    PartlyOccupied(DatabaseSet),
    #[error("too few shards are left: {} database(s) have none of this step ({}), and the plan survives {survivable}; unless their folders can be restored, the model is lost", .failures.len(), Causes(.failures))]
    Lost { survivable: usize, failures: Vec<(usize, Failure)> },
    #[error("{} write(s) are not staged on all their databases, so nothing was committed", .0.len())]
    Unstaged(Vec<Id>),
    #[error("the model changes faster than it can be read: stop the run first")]
    Moving,
    #[error(
        "more databases answered wrongly than the {allowed} that reads correct, so nothing was read"
    )]
    Lies { allowed: usize },
    #[error(
        "the databases' shards do not agree, so no model was read: a database is wrong beyond what `liars` corrects, or an unverified write was malformed"
    )]
    Inconsistent,
    #[error("index {index} is out of range: there are {count}")]
    OutOfRange { index: usize, count: usize },
    #[error("{found} values were given where {expected} belong")]
    Length { expected: usize, found: usize },
    #[error("a value is too large for the field: its magnitude must be below {0}")]
    Value(u32),
    #[error("the manifest is invalid: {0}")]
    Manifest(&'static str),
    #[error(transparent)]
    Plan(#[from] PlanError),
    #[error(transparent)]
    Entropy(#[from] EntropyError),
}

impl Failure {
    /// Whether the database is there, but its shard is gone, old or another model's.
    pub(crate) fn lacks_shard(&self) -> bool {
        use Refusal::{Empty, MissingWrite, OtherPlan, Stale};
        matches!(self, Self::Refused(Empty | OtherPlan | MissingWrite | Stale { .. }))
    }
}

fn outlook(failures: &[(usize, Failure)]) -> &'static str {
    if failures.iter().any(|(_, cause)| cause.lacks_shard()) {
        "a shard that is gone or old needs `cluster repair`, which says if too few are left"
    } else {
        "the model is intact if they return with their shards"
    }
}

struct Causes<'a>(&'a [(usize, Failure)]);

impl fmt::Display for Causes<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 3;
        let mut causes: Vec<String> =
            self.0.iter().take(SHOWN).map(|(n, cause)| format!("database {n}: {cause}")).collect();
        if self.0.len() > SHOWN {
            causes.push(format!("and {} more", self.0.len() - SHOWN));
        }
        f.write_str(&causes.join("; "))
    }
}
