//! Why a run cannot start or go on.

use std::io;
use std::path::{Path, PathBuf};

use crate::Breach;
use crate::{CardError, PartitionError, UserError};

/// Why a run cannot start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("{name} must be {rule}, not {found}")]
    Setting { name: &'static str, rule: String, found: String },
    #[error("the partition does not fit the model: {0}")]
    Partition(#[from] PartitionError),
    #[error("user {user} {problem}")]
    User { user: usize, problem: UserError },
    #[error("the task failed: {0}")]
    Task(String),
    #[error("the weights do not fit the model: {0}")]
    Weights(String),
    #[error(
        "`{path}` starts with the value {value}, the largest of those beyond the fixed-point bound \
        {bound}: raise `bound`"
    )]
    BeyondBound { path: String, value: f32, bound: f32 },
    #[error(
        "the training of all {0} users ended in NaN or infinity: lower the learning rate or set `clip`"
    )]
    Diverged(u64),
    #[error("none of the last {users} chosen users could write: {cause}")]
    NoWrites { users: usize, cause: String },
    #[error(
        "the states that users have kept do not fit the run, for user(s) {users}: {cause}. Restore the \
         folder, or let such users start afresh with --fresh-states"
    )]
    LostStates { users: String, cause: String },
    #[error("{0}. No state is lost: resume once that is mended")]
    StatesOutOfReach(String),
    #[error(
        "no worker runs users {users}{cause}: start one and resume, or pass --allow-missing-users if they are expected to be away"
    )]
    MissingUsers { users: String, cause: String },
    #[error("the stored model has {0} than the job, so no query was sent")]
    Manifest(&'static str),
    #[error("writes could not be verified: {0}")]
    Unverified(pruw_protocol::Error),
    #[error("writes could not be summed: {0}")]
    Unsummed(pruw_protocol::Error),
    #[error(
        "the server optimiser's step is NaN or infinite: lower `server_lr` or set `step_limit`"
    )]
    ServerDiverged,
    #[error("the server optimiser panicked: {0}")]
    ServerPanic(String),
    #[error("the cluster is guarded, and {0}")]
    Policy(#[from] Breach),
    #[error(
        "the cluster is guarded, and its stored run cannot meet that: {0}. Otherwise write its weights with `cluster export` and start anew with --weights on empty servers, or declare `experiment = true` in every party's cluster file"
    )]
    StoredBeforePolicy(Breach),
    #[error("cannot export: {0}")]
    Export(String),
    #[error("the card does not fit: {0}")]
    Card(#[from] CardError),
    #[error("cannot read: {0}")]
    Read(String),
    #[error("cannot resume: {0}")]
    Resume(String),
    #[error(
        "cannot resume: {0}. To go on from its weights all the same, `export` them, and start a new run with --weights"
    )]
    Changed(String),
    #[error("cannot use {}: {cause}", .path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{}: {problem}", .path.display())]
    File { path: PathBuf, problem: String },
    #[error("the coordinator's job does not fit this worker: {0}")]
    Job(String),
    #[error(transparent)]
    Data(Box<dyn std::error::Error + Send + Sync>),
    #[error(transparent)]
    FixedPoint(#[from] pruw_field::FixedPointError),
    #[error(transparent)]
    Plan(#[from] pruw_plan::PlanError),
    #[error(transparent)]
    Protocol(#[from] pruw_protocol::Error),
    #[error(transparent)]
    Net(Box<dyn std::error::Error + Send + Sync>),
    #[error("in every try at the round, a worker was lost after its tally")]
    WorkerLost,
    #[error(transparent)]
    Denied(#[from] pruw_protocol::devices::Denial),
    #[error("stopped while waiting for users")]
    Interrupted,
    #[error("the coordinator now runs another job: ask for it again")]
    JobChanged,
}

impl From<pruw_field::EntropyError> for Error {
    fn from(cause: pruw_field::EntropyError) -> Self {
        Self::Protocol(cause.into())
    }
}

impl Error {
    /// The error for a user's copy of the model that is not built as the whole is.
    #[doc(hidden)]
    pub fn users_copy(problem: String) -> Self {
        Self::Partition(PartitionError::UsersCopy(problem))
    }

    /// Why databases or the gateway were absent, if that is the error.
    pub fn causes(&self) -> impl Iterator<Item = &pruw_protocol::Failure> {
        let mut causes = Vec::new();
        match self {
            Self::Protocol(pruw_protocol::Error::Absent { failures, .. }) => {
                causes.extend(failures.iter().map(|(_, cause)| cause))
            }
            Self::Protocol(pruw_protocol::Error::Gateway(cause)) => causes.push(cause),
            _ => {}
        }
        causes.into_iter()
    }

    #[doc(hidden)]
    pub fn io(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { path: path.into(), cause }
    }

    #[doc(hidden)]
    pub fn file(path: &Path, problem: impl ToString) -> Self {
        Self::File { path: path.into(), problem: problem.to_string() }
    }
}

/// Fails with a message that names the setting, unless its value `holds`.
pub fn require(
    holds: bool,
    name: &'static str,
    rule: impl ToString,
    found: impl ToString,
) -> Result<(), Error> {
    if holds {
        Ok(())
    } else {
        Err(Error::Setting { name, rule: rule.to_string(), found: found.to_string() })
    }
}
