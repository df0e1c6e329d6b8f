//! The results of `compare` and `train`, as tables and as a page.

use anyhow::Result;
use pruw_coordinator::Summary;
use pruw_model::Mode;
use pruw_plan::Scheme;

use super::page::Page;
use super::participation;
use super::run_plots;
use super::sentences::{answer, faults, setting, times, troubles};
use super::sixteen_bits::{is_16_bit, plain_in_16_bits};
use crate::folder::Folder;
use crate::measure::Measure;
use crate::output::{Table, bytes};
use crate::results::{Finished, Results};

const LEGEND: &str = "Bytes are counted from encoded messages; set-up and evaluation are apart, in \
    summary.json. Privacy holds only while no more databases collude than the plan allows.";

/// A row for each mode.
pub fn table(results: &Results) -> Table {
    let plain = results.find(Mode::Plain);
    let measures = Measure::tabled(results.runs.iter().map(|run| &run.summary));
    let relays = results.main_run().scheme == Some(Scheme::Relay);
    let has_gateway = results.runs.iter().any(|run| run.summary.behind_gateway > 0);
    let has_16_bits = results.runs.iter().any(|run| is_16_bit(&run.summary));
    let plain_16 = if has_16_bits { plain.map(plain_in_16_bits) } else { None };

    let mut header = vec!["mode"];
    header.extend(measures.iter().map(Measure::name));
    header.extend(["down", "up", "queries", "overhead", "total", "vs plain"]);
    if plain_16.is_some() {
        header.push("vs 16-bit");
    }
    if has_gateway {
        header.push("behind gateway");
    }
    if relays {
        header.push("relay");
    }
    header.extend(["cost", "predicted", "time"]);

    let mut rows = Vec::new();
    for Finished { summary, .. } in &results.runs {
        let mut row = vec![summary.mode.to_string()];
        for measure in &measures {
            row.push(measure.show(measure.of_run(summary)));
        }
        let counted = summary.bytes;
        for count in
            [counted.download, counted.upload, counted.query, counted.overhead, counted.total]
        {
            row.push(bytes(count as f64));
        }
        row.push(plain.map_or("-".into(), |plain| format!("{:.2}×", times(summary, plain))));
        if let Some(plain) = plain_16 {
            row.push(format!("{:.2}×", counted.total as f64 / plain));
        }
        if has_gateway {
            row.push(behind_gateway(summary));
        }
        if relays {
            row.push(bytes(summary.bytes_apart.relay as f64));
        }
        row.push(format!("{:.3}", summary.cost.total));
        row.push(format!("{:.3}", summary.cost.predicted));
        row.push(format!("{:.1} s", summary.seconds));
        rows.push(row);
    }
    Table::new(&header, 1, rows)
}

/// A table's cell for the bytes between the gateway and the databases.
pub(super) fn behind_gateway(summary: &Summary) -> String {
    if summary.behind_gateway == 0 { "-".into() } else { bytes(summary.behind_gateway as f64) }
}

/// Names any of the task's metrics that the [`table`] has no room for.
pub fn left_out(results: &Results) -> Option<String> {
    let summaries = || results.runs.iter().map(|run| &run.summary);
    Measure::left_out(summaries(), &Measure::tabled(summaries()), "summary.json")
}

/// A row for each of the model's tables with its bytes in each mode, if there are several tables.
pub fn model_tables(results: &Results) -> Option<Table> {
    let tables = &results.main_run().tables;
    if tables.len() <= 1 {
        return None;
    }
    let mut header = ["table", "submodels", "parameters each", "visits"].map(String::from).to_vec();
    for run in &results.runs {
        header.push(run.summary.mode.to_string());
    }
    let gateways = || results.runs.iter().filter(|run| run.summary.behind_gateway > 0);
    header.extend(gateways().map(|run| format!("behind {}", run.summary.mode)));
    let mut rows = Vec::new();
    for (index, table) in tables.iter().enumerate() {
        let mut row = vec![table.name.clone()];
        for count in [table.submodels, table.submodel_len, table.visits] {
            row.push(count.to_string());
        }
        for run in &results.runs {
            let counted = run.summary.tables[index].bytes;
            row.push(counted.map_or("-".into(), |counted| bytes(counted.total as f64)));
        }
        row.extend(gateways().map(|run| bytes(run.summary.tables[index].behind_gateway as f64)));
        rows.push(row);
    }
    Some(Table::new(&header, 1, rows))
}

pub fn write(folder: &Folder, results: &Results) -> Result<()> {
    let mut sentences = answer(results);
    let details = sentences.split_off(1).join(" ");
    if !details.is_empty() {
        sentences.push(details);
    }
    sentences.push(setting(results).join(" "));
    sentences.extend(left_out(results));
    sentences.extend(participation::sentence(results));
    sentences.extend(faults(results));
    sentences.extend(troubles(&results.runs));
    let mut tables = vec![table(results)];
    tables.extend(model_tables(results));
    let page = Page {
        title: results.config.keys.name.as_deref().unwrap_or("pruw run"),
        sentences,
        tables,
        legend: LEGEND,
        plots: run_plots::all(results)?,
        config: Some(toml::to_string(&results.config.table()?)?),
    };
    page.write(folder)
}
