//! Why data cannot be used.

use std::io;
use std::path::{Path, PathBuf};

/// Why data cannot be read, split or fetched.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum DataError {
    #[error("cannot use {}: {cause}", .path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{}: {problem}", .path.display())]
    Content { path: PathBuf, problem: String },
    #[error("{}, line {line}: {problem}", .path.display())]
    Line { path: PathBuf, line: usize, problem: String },
    #[error("{0}")]
    Split(String),
    #[error("cannot fetch {url}: {problem}")]
    Fetch { url: String, problem: String },
}

impl DataError {
    pub(crate) fn io(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { path: path.into(), cause }
    }

    pub(crate) fn content(path: &Path, problem: impl ToString) -> Self {
        Self::Content { path: path.into(), problem: problem.to_string() }
    }
}

impl From<DataError> for pruw_model::Error {
    fn from(error: DataError) -> Self {
        Self::Data(error.into())
    }
}
