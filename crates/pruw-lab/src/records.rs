//! The files of a run folder that hold its results, its rows' names and its changes.

use std::collections::BTreeSet;
use std::fs;

use anyhow::Result;
use pruw_coordinator::Summary;
use pruw_model::{Learner, ModelCard, submodel_name};
use serde_json::json;

use crate::config::FORMAT;
use crate::folder::Folder;
use crate::invocation::Adjustment;
use crate::output::{Table, aside, optional};
use crate::results::Results;

const CHANGES: &str = "changes.jsonl";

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

/// The round after which a resume last changed this `key`, or else 0.
pub fn last_change_of(folder: &Folder, key: &str) -> usize {
    let text = fs::read_to_string(folder.path.join(CHANGES)).unwrap_or_default();
    let mut changes =
        text.lines().filter_map(|line| serde_json::from_str::<serde_json::Value>(line).ok());
    changes
        .rfind(|change| change["key"] == key)
        .and_then(|change| change["after_round"].as_u64())
        .unwrap_or(0) as usize
}
