//! What can be wrong with a redb file.

use std::io::ErrorKind::{InvalidData, UnexpectedEof};

/// Why a redb file cannot be read or written.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Fault {
    /// Its content is lost.
    #[error("it is damaged: {0}")]
    Damaged(String),
    /// It may be sound, as on a full disk.
    #[error("{0}")]
    Unusable(String),
}

impl<E: Into<redb::Error>> From<E> for Fault {
    fn from(error: E) -> Self {
        match error.into() {
            redb::Error::Io(cause) if !matches!(cause.kind(), InvalidData | UnexpectedEof) => {
                Self::Unusable(cause.to_string())
            }
            redb::Error::DatabaseAlreadyOpen => {
                Self::Unusable("another process is using it".into())
            }
            error @ redb::Error::PreviousIo => Self::Unusable(error.to_string()),
            redb::Error::RepairAborted => {
                Self::Unusable("a write to it could not be finished, as on a full disk".into())
            }
            other => Self::Damaged(other.to_string()),
        }
    }
}
