//! Why a round has to be played again.

use std::fmt;

use pruw_model::Error;

/// Something that was lost in the middle of a round. Nothing has touched the model.
pub enum RetryCause {
    /// Only the worker that tallied a user may train it, and that worker is gone.
    WorkerLost,
    /// A step of devices cannot be summed, for this reason.
    Ungathered(String),
    /// Writes failed verification, which a database may have caused.
    Rejections,

    /// A database that holds writes went away before they were verified.
    BeforeScreening(pruw_protocol::Error),
    /// A database that holds writes went away before they were summed.
    BeforeSumming(pruw_protocol::Error),
}

/// Why one try at a round did not reach its commit.
#[allow(missing_docs, reason = "the other names say what they hold")]
pub enum Halt {
    PlayAgain(RetryCause),
    Failed(Error),
}

impl<E: Into<Error>> From<E> for Halt {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

impl RetryCause {
    /// The error that ends a run whose round has been played too often.
    pub(crate) fn into_error(self) -> Error {
        match self {
            Self::WorkerLost => Error::WorkerLost,
            Self::Rejections => unreachable!("only a first play starts again for this"),
            Self::Ungathered(_) => unreachable!("devices are waited for however often it takes"),
            Self::BeforeScreening(cause) => Error::Unverified(cause),
            Self::BeforeSumming(cause) => Error::Unsummed(cause),
        }
    }
}

impl fmt::Display for RetryCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rejections => {
                f.write_str("writes were rejected, and a database may have lied about them")
            }
            Self::Ungathered(reason) => f.write_str(reason),
            Self::WorkerLost => {
                f.write_str("a worker was lost after its tally, or gave its users back")
            }
            Self::BeforeScreening(cause) | Self::BeforeSumming(cause) => cause.fmt(f),
        }
    }
}
