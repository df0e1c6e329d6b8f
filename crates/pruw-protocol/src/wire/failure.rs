//! Why one database cannot be used.

use serde::{Deserialize, Serialize};

use super::refusal::Refusal;

/// Why one database could not be used.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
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
    /// What the gateway has passed on is not what the database sealed.
    #[error("its reply did not come through the gateway intact")]
    Altered,
}

impl Failure {
    /// Whether the database and its caller do not accept each other's keys.
    pub fn is_locked_out(&self) -> bool {
        matches!(self, Self::Refused(Refusal::Forbidden | Refusal::Denied(_)) | Self::Untrusted(_))
    }

    /// Whether the database has gone beyond the step that it was asked about.
    pub fn is_ahead(&self) -> bool {
        matches!(self, Self::Refused(Refusal::Stale { asked, at }) if at > asked)
    }

    /// Whether the database is there, but its shard is gone, old or another model's.
    pub fn lacks_shard(&self) -> bool {
        use Refusal::{MissingWrite, OtherHistory, Stale};
        self.lacks_model()
            || matches!(self, Self::Refused(MissingWrite | OtherHistory | Stale { .. }))
    }

    /// Whether the database is there, but holds another model or none.
    pub fn lacks_model(&self) -> bool {
        matches!(self, Self::Refused(Refusal::Empty | Refusal::OtherPlan))
    }
}
