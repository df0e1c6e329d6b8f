//! Reading the records of a finished run back from its folder.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use pruw_coordinator::{Round, Summary};
use pruw_datasets::read_text;
use pruw_model::Mode;
use serde::Deserialize;

use crate::config::FORMAT;
use crate::folder::CONFIG;

const MAX_FILE_BYTES: u64 = 2 << 30;

/// One mode of a finished run.
pub struct StoredMode {
    /// The run's `name`, or else its folder.
    pub run: String,
    pub summary: Summary,
    pub history: Vec<Round>,
    /// The run's settings.
    pub config: toml::Table,
}

#[derive(Deserialize)]
struct Summaries {
    format: i64,
    runs: Vec<Summary>,
}

#[derive(Deserialize)]
struct Line {
    mode: Mode,
    #[serde(flatten)]
    round: Round,
}

/// The result of each mode of the finished run in `folder`.
pub fn summaries_in(folder: &Path) -> Result<Vec<Summary>> {
    let path = folder.join("summary.json");
    if !path.exists() {
        let place = folder.display();
        ensure!(
            !folder.join("sweep.json").exists(),
            "{place} is a sweep: name the runs in its cells/"
        );
        ensure!(
            !folder.join(CONFIG).exists(),
            "the run in {place} is not finished: resume it first"
        );
        bail!("there is no run in {place}");
    }
    let Summaries { format, runs } = serde_json::from_str(&read_text(&path, MAX_FILE_BYTES)?)
        .with_context(|| format!("{} is damaged", path.display()))?;
    ensure!(
        format == FORMAT,
        "{} has format {format}, but this release reads {FORMAT}",
        path.display()
    );
    Ok(runs)
}

/// Each mode of the finished run in `folder`.
pub fn modes_in(folder: &Path) -> Result<Vec<StoredMode>> {
    let summaries = summaries_in(folder)?;
    let config_path = folder.join(CONFIG);
    let config: toml::Table = read_text(&config_path, MAX_FILE_BYTES)?
        .parse()
        .with_context(|| format!("{} is damaged", config_path.display()))?;
    let name = config.get("name").and_then(toml::Value::as_str);
    let run = name.map_or_else(|| folder.display().to_string(), String::from);

    let log_path = folder.join("metrics.jsonl");
    let mut lines = Vec::new();
    for (at, text) in read_text(&log_path, MAX_FILE_BYTES)?.lines().enumerate() {
        if !text.trim().is_empty() {
            let damaged = || format!("line {} of {} is damaged", at + 1, log_path.display());
            lines.push(serde_json::from_str::<Line>(text).with_context(damaged)?);
        }
    }
    let mut modes = Vec::new();
    for summary in summaries {
        // A run that is being resumed has logged rounds that its summary does not know yet.
        let own = lines.iter().filter(|line| line.mode == summary.mode);
        let history =
            own.map(|line| line.round.clone()).filter(|r| r.round <= summary.rounds).collect();
        modes.push(StoredMode { run: run.clone(), summary, history, config: config.clone() });
    }
    Ok(modes)
}
