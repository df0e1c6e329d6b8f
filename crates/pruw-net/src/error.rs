//! What can go wrong around the network and the disk.

use std::io;
use std::path::{Path, PathBuf};

/// Why a cluster, a server or a worker cannot go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("cannot use {}: {cause}", .path.display())]
    File { path: PathBuf, cause: io::Error },
    #[error("{}: {problem}", .path.display())]
    Cluster { path: PathBuf, problem: String },
    #[error("TLS cannot be set up: {0}")]
    Tls(String),
    #[error("cannot listen on {address}: {cause}")]
    Listen { address: String, cause: io::Error },
    #[error("cannot open the shard file {}: {cause}", .path.display())]
    Shard { path: PathBuf, cause: String },
    #[error("the shard file {} is damaged ({cause}): move its folder away, start the server \
        again and run `pruw cluster repair`", .path.display())]
    Damaged { path: PathBuf, cause: String },
    #[error("no worker has been heard for {0} seconds: start `pruw worker`")]
    NoWorker(u64),

    #[error("the coordinator now runs another job: ask for it again")]
    JobChanged,
    #[error("stopped while waiting for workers")]
    Interrupted,
    #[error("{0}")]
    Registrar(String),
    #[error("cannot reach the coordinator: {0}")]
    Coordinator(String),
}

impl Error {
    pub(crate) fn file(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::File { path: path.into(), cause }
    }
}

/// An error with all its causes: transport errors say little at the top.
pub(crate) fn with_causes(error: &(dyn std::error::Error + 'static)) -> String {
    let mut texts: Vec<String> = Vec::new();
    for cause in std::iter::successors(Some(error), |error| error.source()) {
        let text = match cause.downcast_ref::<tonic::Status>() {
            Some(status) => status.message().to_owned(),
            None => cause.to_string(),
        };
        if !texts.iter().any(|earlier| earlier.contains(&text)) {
            texts.push(text);
        }
    }
    texts.join(": ")
}

impl From<Error> for pruw_model::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Interrupted => Self::Interrupted,
            Error::JobChanged => Self::JobChanged,
            other => Self::Net(other.into()),
        }
    }
}
