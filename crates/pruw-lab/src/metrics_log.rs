//! The files of a run folder that grow with each round.

use std::fs;

use anyhow::Result;
use pruw_coordinator::Round;
use pruw_model::Mode;
use serde::Deserialize;

use crate::config::{ExperimentKeys, FORMAT};
use crate::folder::Folder;
use crate::measure::Measure;
use crate::output::aside;
use crate::output::{csv_lines, optional};
use crate::tensorboard;

const CSV: &str = "metrics.csv";
const JSONL: &str = "metrics.jsonl";
const METRICS_HEADER: [&str; 19] = [
    "name",
    "mode",
    "round",
    "accuracy",
    "seconds",
    "download",
    "upload",
    "query",
    "overhead",
    "total",
    "absent_databases",
    "diverged_users",
    "clamped_values",
    "dropped_users",
    "behind_gateway",
    "writers",
    "turns",
    "wasted_turns",
    "committed_at",
];

/// `metrics.csv` and `metrics.jsonl`, which grow by a line with each round, and any event files.
pub struct MetricsLog<'a> {
    folder: &'a Folder,
    name: String,

    /// The event file of each mode, with the last round that an earlier one has.
    event_files: Vec<(Mode, String, usize)>,
    /// The columns after the usual ones, as they first came up.
    measures: Vec<Measure>,
}

/// A run's mode, with its rounds so far.
pub type History<'a> = (Mode, &'a [Round]);

/// The mode and the round of each line in the `folder`'s log.
fn logged_rounds(folder: &Folder) -> Vec<(Mode, usize)> {
    #[derive(Deserialize)]
    struct Line {
        mode: Mode,
        round: usize,
    }
    let text = fs::read(folder.path.join(JSONL)).unwrap_or_default();
    let lines = text
        .split(|&byte| byte == b'\n')
        .filter_map(|line| serde_json::from_slice::<Line>(line).ok());
    lines.map(|line| (line.mode, line.round)).collect()
}

/// Moves the records and the best model out of harm's way, if they are of rounds that the `histories` lack.
pub fn set_aside_unknown(folder: &Folder, histories: &[History]) -> Result<()> {
    let [(mode, history)] = histories else { return Ok(()) };
    let is_known = |&(_, round): &(Mode, usize)| {
        history.binary_search_by_key(&round, |known| known.round).is_ok()
    };
    if logged_rounds(folder).iter().all(is_known) {
        return Ok(());
    }
    let place = (1..)
        .map(|number| format!("earlier-{number}"))
        .find(|name| !folder.path.join(name).exists())
        .expect("a number is free");
    for name in [&format!("{mode}/best.safetensors"), CSV, JSONL] {
        if folder.path.join(name).exists() {
            fs::rename(folder.path.join(name), folder.place(&format!("{place}/{name}"))?)?;
        }
    }
    aside(format_args!(
        "note: the run has no record of some rounds in {JSONL}, so that and any best model are now in {place}/"
    ));
    Ok(())
}

impl<'a> MetricsLog<'a> {
    /// Writes the files anew with these `histories`, each whole or not at all.
    pub fn start(folder: &'a Folder, keys: &ExperimentKeys, histories: &[History]) -> Result<Self> {
        let name = keys.name.clone().unwrap_or_default();
        let mut log = Self { folder, name, event_files: Vec::new(), measures: Vec::new() };
        let logged = if keys.tensorboard { logged_rounds(folder) } else { Vec::new() };
        for &(mode, history) in histories.iter().filter(|_| keys.tensorboard) {
            let last_logged = logged
                .iter()
                .filter(|(of, _)| *of == mode)
                .map(|(_, round)| *round)
                .max()
                .unwrap_or(0);
            let (file, shown) = tensorboard::start(
                folder,
                mode,
                last_logged.min(history.last().map_or(0, |last| last.round)),
            )?;
            log.event_files.push((mode, file, shown));
        }

        let rounds = || {
            histories
                .iter()
                .flat_map(|&(mode, history)| history.iter().map(move |round| (mode, round)))
        };
        let mut lines = String::new();
        for (mode, round) in rounds() {
            log.measures.extend(log.new_measures(round));
            log.add_events(mode, round)?;
            lines += &json_line(mode, round)?;
        }
        let header = METRICS_HEADER
            .map(String::from)
            .into_iter()
            .chain(log.measures.iter().map(Measure::column));
        let rows: Vec<Vec<String>> = [header.collect()]
            .into_iter()
            .chain(rounds().map(|(mode, round)| log.row(mode, round)))
            .collect();
        folder.write(CSV, csv_lines(&rows)?)?;
        folder.write(JSONL, lines)?;
        Ok(log)
    }

    pub fn add(&mut self, mode: Mode, round: &Round) -> Result<()> {
        let new = self.new_measures(round);
        if !new.is_empty() {
            self.add_columns(new)?;
        }
        self.folder.append(CSV, &csv_lines([&self.row(mode, round)])?)?;
        self.add_events(mode, round)?;
        self.folder.append(JSONL, json_line(mode, round)?.as_bytes())
    }

    fn add_events(&self, mode: Mode, round: &Round) -> Result<()> {
        match self.event_files.iter().find(|(of, _, shown)| *of == mode && round.round > *shown) {
            Some((_, file, _)) => tensorboard::add(self.folder, file, round),
            None => Ok(()),
        }
    }

    /// The measures of a `round` that have no column yet.
    fn new_measures(&self, round: &Round) -> Vec<Measure> {
        let mut new = Measure::present(round.metrics.as_ref(), round.train_loss);
        let has_column =
            |new: &Measure| self.measures.iter().any(|old| old.column() == new.column());
        new.retain(|measure| *measure != Measure::Accuracy && !has_column(measure));
        new
    }

    fn row(&self, mode: Mode, round: &Round) -> Vec<String> {
        let bytes = round.bytes;
        let incidents = round.incidents;
        let counts = [
            bytes.download,
            bytes.upload,
            bytes.query,
            bytes.overhead,
            bytes.total,
            round.absent_databases as u64,
            incidents.diverged_users,
            incidents.clamped_values,
            incidents.dropped_users,
            round.behind_gateway,
            round.writers,
            round.turns,
            round.wasted_turns,
        ];
        let mut row = vec![
            self.name.clone(),
            mode.to_string(),
            round.round.to_string(),
            optional(Measure::Accuracy.of_round(round)),
            round.seconds.to_string(),
        ];
        row.extend(counts.map(|count| count.to_string()));
        row.push(round.committed_at.map(|time| time.to_string()).unwrap_or_default());
        row.extend(self.measures.iter().map(|measure| optional(measure.of_round(round))));
        row
    }

    /// A task's metrics are known only once it has given them, so earlier rows get empty cells.
    fn add_columns(&mut self, new: Vec<Measure>) -> Result<()> {
        let mut reader = csv::Reader::from_path(self.folder.path.join(CSV))?;
        let header =
            reader.headers()?.iter().map(String::from).chain(new.iter().map(Measure::column));
        let mut rows = vec![header.collect::<Vec<_>>()];
        for record in reader.records() {
            let mut row: Vec<String> = record?.iter().map(String::from).collect();
            row.resize(rows[0].len(), String::new());
            rows.push(row);
        }
        self.measures.extend(new);
        self.folder.write(CSV, csv_lines(&rows)?)
    }
}

fn json_line(mode: Mode, round: &Round) -> Result<String> {
    let mut line = serde_json::to_value(round)?;
    line["format"] = FORMAT.into();
    line["mode"] = mode.to_string().into();
    Ok(format!("{line}\n"))
}
