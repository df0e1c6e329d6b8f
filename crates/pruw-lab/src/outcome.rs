//! The result of a command.

use std::path::{Path, PathBuf};

use pruw_coordinator::Summary;
use serde_json::Value;

/// What a command found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// Each run that it trained.
    pub runs: Vec<Summary>,
    /// The folder of its results.
    pub folder: Option<PathBuf>,
    /// What it prints with `--json`.
    pub json: Value,
    /// What it prints without.
    pub text: String,
}

impl Outcome {
    pub(crate) fn new(json: Value, lines: &[String]) -> Self {
        Self { json, text: lines.join("\n"), ..Self::default() }
    }

    pub(crate) fn with_runs(self, runs: Vec<Summary>, folder: &Path) -> Self {
        Self { runs, folder: Some(folder.into()), ..self }
    }
}
