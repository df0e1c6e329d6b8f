//! The files of a run folder that hold numbers.

use std::collections::BTreeSet;

use anyhow::Result;
use pruw_coordinator::{Round, Summary};
use pruw_model::ModelCard;
use pruw_model::{Learner, Mode, submodel_name};
use serde_json::json;

use crate::config::{ExperimentKeys, FORMAT};
use crate::folder::Folder;
use crate::invocation::Adjustment;
use crate::measure::Measure;
use crate::output::aside;
use crate::output::{Table, csv_lines, optional};
use crate::results::Results;
use crate::tensorboard;

const CSV: &str = "metrics.csv";
const JSONL: &str = "metrics.jsonl";
const CHANGES: &str = "changes.jsonl";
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
    has_tensorboard: bool,
    /// The columns after the usual ones, as they first came up.
    measures: Vec<Measure>,
}

impl<'a> MetricsLog<'a> {
    /// Starts all files anew.
    pub fn start(folder: &'a Folder, keys: &ExperimentKeys, modes: &[Mode]) -> Result<Self> {
        folder.write(CSV, csv_lines([&METRICS_HEADER.map(String::from).to_vec()])?)?;
        folder.write(JSONL, "")?;
        for &mode in modes.iter().filter(|_| keys.tensorboard) {
            tensorboard::start(folder, mode)?;
        }
        let name = keys.name.clone().unwrap_or_default();
        Ok(Self { folder, name, has_tensorboard: keys.tensorboard, measures: Vec::new() })
    }

    pub fn add(&mut self, mode: Mode, round: &Round) -> Result<()> {
        let mut new = Measure::present(round.metrics.as_ref(), round.train_loss);
        let has_column =
            |new: &Measure| self.measures.iter().any(|old| old.column() == new.column());
        new.retain(|measure| *measure != Measure::Accuracy && !has_column(measure));
        if !new.is_empty() {
            self.add_columns(new)?;
        }
        self.folder.append(CSV, &csv_lines([&self.row(mode, round)])?)?;

        if self.has_tensorboard {
            tensorboard::add(self.folder, mode, round)?;
        }
        let mut line = serde_json::to_value(round)?;
        line["format"] = FORMAT.into();
        line["mode"] = mode.to_string().into();
        self.folder.append(JSONL, format!("{line}\n").as_bytes())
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

/// Writes `summary.json` and `submodels.csv`.
pub fn write_final(folder: &Folder, results: &Results) -> Result<()> {
    let summaries = results.summaries();
    folder.write_json("summary.json", &json!({ "format": FORMAT, "runs": summaries }))?;
    folder.write("submodels.csv", submodel_measures(&summaries, &results.submodel_names).csv()?)
}

/// A row for each mode and submodel, with a column for each measure.
fn submodel_measures(summaries: &[Summary], names: &[String]) -> Table {
    let mut own_measures = BTreeSet::new();
    for summary in summaries {
        own_measures.extend(summary.metrics.submodel_other.keys().map(String::as_str));
    }
    let mut rows = Vec::new();
    for Summary { mode, metrics, .. } in summaries {
        for (submodel, name) in names.iter().enumerate() {
            let cell = |values: &[Option<f64>]| optional(values.get(submodel).copied().flatten());
            let mut row = vec![mode.to_string(), name.clone(), cell(&metrics.submodel_accuracy)];
            for &measure in &own_measures {
                row.push(cell(metrics.submodel_other.get(measure).map_or(&[], Vec::as_slice)));
            }
            rows.push(row);
        }
    }
    let mut header = vec!["mode", "submodel", "accuracy"];
    header.extend(own_measures);
    Table::new(&header, 2, rows)
}

/// Writes `names.csv`, which says what the number of each named submodel stands for.
pub fn write_names(folder: &Folder, learner: &dyn Learner, card: Option<&ModelCard>) -> Result<()> {
    let mut rows = Vec::new();
    for (index, table) in learner.schema().submodel_tables().iter().enumerate() {
        for submodel in 0..table.submodels() {
            let name = match card.filter(|_| table.has_spare_rows()) {
                Some(card) => card.names_in(table.name()).get(submodel).cloned(),
                None => submodel_name(learner, index, submodel),
            };
            if let Some(name) = name {
                rows.push(vec![table.name().into(), submodel.to_string(), name]);
            }
        }
    }
    folder.write("names.csv", Table::new(&["table", "submodel", "name"], 3, rows).csv()?)
}

/// Says what a resume changes after so many rounds are `done`, and adds it to `changes.jsonl`.
pub fn add_adjustments(folder: &Folder, adjustments: &[Adjustment], done: usize) -> Result<()> {
    if !folder.path.join(CHANGES).exists() {
        folder.write(CHANGES, "")?;
    }
    for Adjustment { key, before, now } in adjustments {
        aside(format_args!("note: after round {done}, `{key}` changes from {before} to {now}"));
        let line =
            json!({ "format": FORMAT, "after_round": done, "key": key, "from": before, "to": now });
        folder.append(CHANGES, format!("{line}\n").as_bytes())?;
    }
    Ok(())
}
