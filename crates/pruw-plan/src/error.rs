//! What can go wrong in planning.

use crate::route::MOST_SEEDS;
use crate::{MAX_DATABASES, Planner};

/// Why there is no plan.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum PlanError {
    #[error(
        "capacity `{text}` {problem}: write a positive share or size such as 0.7, 1/7, 35% or \
         64MiB, with x8 for eight of them and commas between"
    )]
    Capacity { text: String, problem: &'static str },
    #[error("at most {MAX_DATABASES} databases are supported")]
    TooManyDatabases,
    #[error(
        "{have} databases are too few: collusion {collusion} with {dropouts} dropouts needs at \
         least {needed}, each of capacity 1"
    )]
    TooFewDatabases { have: usize, needed: usize, collusion: usize, dropouts: usize },
    #[error(
        "too little storage for the {planner} planner with collusion {collusion} and {dropouts} \
         dropouts: {enough} on each of the {databases} databases would be enough"
    )]
    TooLittleStorage {
        planner: Planner,
        databases: usize,
        collusion: usize,
        dropouts: usize,
        enough: String,
    },
    #[error(
        "{factors} factors are too many: these {databases} databases support at most {most}, and it \
         would take {needed} like the smallest of them"
    )]
    TooManyFactors { factors: usize, databases: usize, most: usize, needed: usize },
    #[error(
        "{have} databases are too few to correct {liars} liar(s): it takes {needed}, each of capacity 1"
    )]
    TooManyLiars { liars: usize, have: usize, needed: usize },
    #[error(
        "{have} databases have no answer to spare for a check, with collusion {collusion}, {dropouts} dropouts and {liars} liars: capacities of 1x{needed} would do"
    )]
    NothingToSpare { have: usize, needed: usize, collusion: usize, dropouts: usize, liars: usize },
    #[error(
        "the gateway's route takes a seed for each set of {collusion} among {have} databases, and there may be {MOST_SEEDS}: \
        use at most {most} databases, a lower collusion, or the direct route"
    )]
    TooManySeeds { have: usize, collusion: usize, most: usize },
    #[error(
        "no plan on these databases outlives {asked} lost ones: the most is {most}, so add databases or capacity"
    )]
    CannotSurvive { asked: usize, most: usize },
    #[error("the {planner} planner has no plan here, as {reason}: use the optimal planner")]
    NotCovered { planner: Planner, reason: &'static str },
    #[error("capacities given as sizes need the model's size: give its submodel count and length")]
    NeedsModelSize,
    #[error("{name} must be {rule}")]
    Setting { name: &'static str, rule: &'static str },
    #[error("the layout is invalid: {0}")]
    Layout(&'static str),
    #[error("the linear program's solver failed ({0}): round the capacities to fewer digits")]
    Solver(String),
}
