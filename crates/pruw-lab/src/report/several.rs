//! Several finished runs as one table and one page.

use std::collections::BTreeSet;

use anyhow::Result;
use pruw_coordinator::{Round, Summary};

use super::chart;
use super::chart::{Scale, Series};
use super::look::{MOST_PLOTTED, axis};
use super::page::{Page, Plot};
use super::run::behind_gateway;
use crate::folder::Folder;
use crate::measure::Measure;
use crate::output::{Table, bytes, optional, unquoted};
use crate::stored::StoredMode;

const LEGEND: &str = "Bytes are counted from encoded messages between users and databases. runs.csv \
    has every metric, and every setting in which the runs differ.";
/// The table shows so many of the settings that differ.
const MOST_SETTINGS: usize = 4;
/// The table has columns of its own for these.
const SHOWN_ANYWAY: [&str; 4] = ["name", "mode", "modes", "rounds"];

fn summaries(modes: &[StoredMode]) -> impl Iterator<Item = &Summary> {
    modes.iter().map(|mode| &mode.summary)
}

/// The settings in which the runs differ.
fn differences(modes: &[StoredMode]) -> Vec<&str> {
    let keys: BTreeSet<&str> =
        modes.iter().flat_map(|mode| mode.config.keys()).map(|k| &k[..]).collect();
    let differs =
        |key: &&str| modes.iter().any(|mode| mode.config.get(*key) != modes[0].config.get(*key));
    keys.into_iter().filter(|key| !SHOWN_ANYWAY.contains(key)).filter(differs).collect()
}

/// The cells that say which run a row is of.
fn labels(mode: &StoredMode, settings: &[&str]) -> Vec<String> {
    let mut row = vec![mode.run.clone(), mode.summary.mode.to_string()];
    row.extend(settings.iter().map(|key| mode.config.get(*key).map_or("-".into(), unquoted)));
    row
}

/// A row for each mode of each run.
pub fn table(modes: &[StoredMode]) -> Table {
    let mut settings = differences(modes);
    settings.truncate(MOST_SETTINGS);
    let measures = Measure::tabled(summaries(modes));
    let mut header = [&["run", "mode"], &settings[..]].concat();
    let label_count = header.len();
    header.extend(measures.iter().map(Measure::name));
    let has_gateway = summaries(modes).any(|summary| summary.behind_gateway > 0);
    header.extend(["rounds", "total"]);
    header.extend(has_gateway.then_some("behind gateway"));
    header.extend(["cost", "time"]);
    let mut rows = Vec::new();
    for mode in modes {
        let summary = &mode.summary;
        let mut row = labels(mode, &settings);
        row.extend(measures.iter().map(|measure| measure.show(measure.of_run(summary))));
        row.push(summary.rounds.to_string());
        row.push(bytes(summary.bytes.total as f64));
        row.extend(has_gateway.then(|| behind_gateway(summary)));
        row.push(format!("{:.3}", summary.cost.total));
        row.push(format!("{:.1} s", summary.seconds));
        rows.push(row);
    }
    Table::new(&header, label_count, rows)
}

/// What the table leaves out.
pub fn sentences(modes: &[StoredMode]) -> Vec<String> {
    let mut sentences = Vec::new();
    if let Some(more @ [_, ..]) = differences(modes).get(MOST_SETTINGS..) {
        sentences.push(format!("The runs also differ in {}.", more.join(", ")));
    }
    let shown = Measure::tabled(summaries(modes));
    sentences.extend(Measure::left_out(summaries(modes), &shown, "runs.csv"));
    sentences
}

fn numbers(modes: &[StoredMode]) -> Table {
    let settings = differences(modes);
    let measures = Measure::all(summaries(modes));
    let mut header: Vec<String> =
        ["run", "mode"].iter().chain(&settings).map(|&k| k.into()).collect();
    header.extend(measures.iter().map(Measure::column));
    header.extend(["rounds", "total", "cost", "seconds", "behind_gateway"].map(String::from));
    let mut rows = Vec::new();
    for mode in modes {
        let Summary { rounds, bytes, cost, seconds, .. } = &mode.summary;
        let mut row = labels(mode, &settings);
        row.extend(measures.iter().map(|measure| optional(measure.of_run(&mode.summary))));
        row.extend([rounds.to_string(), bytes.total.to_string()]);
        row.extend([
            cost.total.to_string(),
            seconds.to_string(),
            mode.summary.behind_gateway.to_string(),
        ]);
        rows.push(row);
    }
    Table::new(&header, 2, rows)
}

pub fn write(folder: &Folder, modes: &[StoredMode]) -> Result<()> {
    folder.write("runs.csv", numbers(modes).csv()?)?;
    let mut plots = Vec::new();
    for measure in Measure::of_model(summaries(modes)).iter().take(MOST_PLOTTED) {
        type Axis = (&'static str, Scale, fn(&Round) -> f64);
        let axes: [Axis; 2] = [
            ("rounds", Scale::Count, |round| round.round as f64),
            ("bytes", Scale::Bytes, |round| round.bytes.total as f64),
        ];
        for (name, scale, x) in axes {
            let mut series = Vec::new();
            for (colour, mode) in modes.iter().enumerate() {
                let points = mode.history.iter().filter_map(|r| Some((x(r), measure.of_round(r)?)));
                series.push(Series::line(legend_of(mode), colour, points));
                if name == "bytes" && mode.summary.behind_gateway > 0 {
                    let points = mode
                        .history
                        .iter()
                        .filter_map(|r| Some((r.behind_gateway as f64, measure.of_round(r)?)));
                    series.push(Series::line(
                        format!("{}, behind", legend_of(mode)),
                        modes.len() + colour,
                        points,
                    ));
                }
            }
            plots.push(Plot::new(
                &format!("{}-by-{name}", measure.column()),
                &format!("{} against {name}", measure.name()),
                "One line for each mode of each run.",
                chart::lines(&series, (name, scale), axis(measure))?,
            ));
        }
    }
    let runs: BTreeSet<&str> = modes.iter().map(|mode| &mode.run[..]).collect();
    let mut all_sentences = vec![format!("{} run(s), side by side.", runs.len())];
    all_sentences.extend(sentences(modes));
    let tables = vec![table(modes)];
    Page {
        title: "pruw runs",
        sentences: all_sentences,
        tables,
        legend: LEGEND,
        plots,
        config: None,
    }
    .write(folder)
}

/// A legend has little room, so a path is cut down to its last part.
fn legend_of(mode: &StoredMode) -> String {
    let last_part = mode.run.rsplit(['/', '\\']).find(|part| !part.is_empty());
    format!("{} {}", last_part.unwrap_or(&mode.run), mode.summary.mode)
}
