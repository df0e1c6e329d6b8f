//! The files of a run folder that hold numbers.

use anyhow::Result;
use pruw_engine::{Mode, Round};
use serde_json::json;

use crate::config::FORMAT;
use crate::folder::Folder;
use crate::output::{Table, csv_lines, optional};
use crate::results::Results;

const METRICS_HEADER: [&str; 14] = [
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
];

/// `metrics.csv` and `metrics.jsonl`, which grow by a line with each round.
pub struct RoundLog<'a> {
    folder: &'a Folder,
    name: String,
}

impl<'a> RoundLog<'a> {
    /// Starts both files anew.
    pub fn start(folder: &'a Folder, name: Option<&str>) -> Result<Self> {
        folder.write("metrics.csv", csv_lines([&METRICS_HEADER.map(String::from).to_vec()])?)?;
        folder.write("metrics.jsonl", "")?;
        Ok(Self { folder, name: name.unwrap_or_default().into() })
    }

    pub fn add(&mut self, mode: Mode, round: &Round) -> Result<()> {
        let (folder, name) = (self.folder, self.name.clone());
        let accuracy = round.metrics.as_ref().and_then(|metrics| metrics.accuracy);
        let (bytes, incidents) = (round.bytes, round.incidents);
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
        ];
        let mut row = vec![
            name,
            mode.to_string(),
            round.round.to_string(),
            optional(accuracy),
            round.seconds.to_string(),
        ];
        row.extend(counts.map(|count| count.to_string()));
        folder.append("metrics.csv", &csv_lines([&row])?)?;

        let mut line = serde_json::to_value(round)?;
        line["format"] = FORMAT.into();
        line["mode"] = mode.to_string().into();
        folder.append("metrics.jsonl", format!("{line}\n").as_bytes())
    }
}

/// Writes `summary.json` and `submodels.csv`.
pub fn write_final(folder: &Folder, results: &Results) -> Result<()> {
    let summaries = results.summaries();
    folder.write_json("summary.json", &json!({ "format": FORMAT, "runs": summaries }))?;
    let mut rows = Vec::new();
    for summary in &summaries {
        for (name, accuracy) in
            results.submodel_names.iter().zip(&summary.metrics.submodel_accuracy)
        {
            rows.push(vec![summary.mode.to_string(), name.clone(), optional(*accuracy)]);
        }
    }
    folder.write("submodels.csv", Table::new(&["mode", "submodel", "accuracy"], 2, rows).csv()?)
}
