//! What can be wrong with a user's turn.

/// What a user has asked for or done wrongly. Each message follows "user 3".
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum UserError {
    #[error("visits the table `{name}`, but the model has {tables}")]
    UnknownTable { name: String, tables: String },
    #[error("does not say which table its submodels are in, and the model has {tables}")]
    NoTable { tables: String },
    #[error(
        "asks for `{name}`, which several submodels of the table `{table}` are called: their full names are {names}"
    )]
    AmbiguousName { name: String, table: String, names: String },
    #[error(
        "asks for `{name}`, but the submodels of the table `{table}` have only numbers: give the partition `names`"
    )]
    NoNames { name: String, table: String },
    #[error(
        "asks for `{name}`, but no submodel of the table `{table}` has that name: they are {names}"
    )]
    UnknownName { name: String, table: String, names: String },
    #[error("asks for a submodel index out of range{in_table}: they run from 0 to {last}{since}")]
    OutOfRange { in_table: String, last: usize, since: String },
    #[error("needs more submodels{in_table} than the {most} visits that {limit}")]
    TooManySubmodels { in_table: String, most: usize, limit: &'static str },
    #[error("has more than {0} samples, the most that the tally holds at this cohort size")]
    TooManySamples(usize),
    #[error(
        "gives a submodel a weight above {0}, the most that the tally holds at this cohort size"
    )]
    TooHeavy(usize),
    #[error("measures `{0}`, which is not among the task's measures for users")]
    UnknownMeasure(String),
    #[error("counts more samples than the totals hold")]
    TooManyCounted,
    #[error("panicked while {doing} in round {round}: {message}")]
    Panicked { doing: &'static str, round: usize, message: String },
    #[error("{0}")]
    Training(String),
}
