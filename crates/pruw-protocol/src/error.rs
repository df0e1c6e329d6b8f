//! Why an operation fails.

use std::fmt;

use pruw_field::EntropyError;
use pruw_plan::{DatabaseSet, PlanError};

use crate::Id;
use crate::wire::failure::Failure;

/// Why an operation on the databases failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("{} database(s) are absent, but only {allowed} may be ({}); {}",
        .failures.len(), Causes(.failures), outlook(.failures))]
    Absent { allowed: usize, failures: Vec<(usize, Failure)> },
    #[error("the databases that answer do not prove how far the model has come, and one may lie ({}); \
        take over when more are present", Causes(.0))]
    Unproven(Vec<(usize, Failure)>),
    #[error("the keys of the veil could not be dealt ({}); that takes every database", Causes(.0))]
    Undealt(Vec<(usize, Failure)>),
    #[error("too few databases confirmed the commit ({}); it lands whole or not at all \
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
    #[error("step {0} is over, and the writes that were staged in it are gone")]
    StepOver(u64),
    #[error("the model changes faster than it can be read: stop the run first")]
    Moving,
    #[error(
        "more databases answered wrongly than the {allowed} that reads correct, so nothing was read"
    )]
    Lies { allowed: usize },
    #[error(
        "more databases falsified their sums or sketches than the {allowed} that `liars` corrects, so the step was not taken; the model is intact"
    )]
    FalseSums { allowed: usize },
    #[error("too few shards are left to notice a wrong one ({}): start more databases, or trust these by `unchecked = true` in this party's cluster file", Causes(.0))]
    NoSpareShards(Vec<(usize, Failure)>),
    #[error(
        "the databases' shards do not agree, so no model was read: a database is wrong beyond what `liars` corrects, or an unverified write was malformed"
    )]
    Inconsistent,
    #[error("the gateway cannot be used: {0}")]
    Gateway(Failure),
    #[error("this model cannot be reached through a gateway, since {0}")]
    NoGateway(&'static str),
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

fn outlook(failures: &[(usize, Failure)]) -> &'static str {
    if failures.iter().any(|(_, cause)| cause.is_ahead()) {
        "the run has gone on since, perhaps under another coordinator"
    } else if failures.iter().any(|(_, cause)| cause.lacks_shard()) {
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

/// Databases that could not be used, each with the cause.
pub type Failures = Vec<(usize, Failure)>;

/// The databases that have these `failures`.
pub fn set_of(failures: &[(usize, Failure)]) -> DatabaseSet {
    failures.iter().map(|(database, _)| *database).collect()
}
