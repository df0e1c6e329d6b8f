//! Who took part: writers, wasted turns, and the rows that wait for more writers.

use anyhow::Result;
use pruw_coordinator::Round;

use super::chart::{self, Scale, Series};
use super::page::Plot;
use crate::output::{percent, significant};
use crate::results::Results;

/// For a run with real or simulated devices, what their turns came to.
pub fn sentence(results: &Results) -> Option<String> {
    let summary = results.main_run();
    let wasted = percent(Some(summary.wasted_turns as f64 / summary.turns.max(1) as f64));
    let time = summary
        .simulated_seconds
        .map(|seconds| format!(", in {} simulated hours", significant(seconds / 3600.0)));
    let sentence = format!(
        "Devices were given {} turns{}, of which {wasted} were wasted.",
        summary.turns,
        time.unwrap_or_default()
    );
    results.config.settings.has_fleet().then_some(sentence)
}

/// All modes have the same users, so these are of the main run.
pub fn plots(results: &Results) -> Result<Vec<Plot>> {
    let Some(run) = results.runs.iter().find(|run| run.summary.mode == results.main_run().mode)
    else {
        return Ok(Vec::new());
    };
    let line = |name, colour, value: fn(&Round) -> f64| {
        Series::line(
            name,
            colour,
            run.history.iter().map(|round| (round.round as f64, value(round))),
        )
    };
    let by_round = |series: &[Series], axis| chart::lines(series, ("round", Scale::Count), axis);
    let mut plots = Vec::new();
    if results.config.settings.has_fleet() || run.summary.wasted_turns > 0 {
        let series = [
            line("turns", 4, |round| round.turns as f64),
            line("writers", 0, |round| round.writers as f64),
        ];
        plots.push(Plot::new(
            "participation",
            "Participation",
            "The turns that were given, and the writes that were summed.",
            by_round(&series, ("users", Scale::Count))?,
        ));
        let series =
            [line("wasted", 3, |round| round.wasted_turns as f64 / round.turns.max(1) as f64)];
        let caption = "A turn is wasted if its user drops out, or its team is not whole in time.";
        plots.push(Plot::new(
            "wasted-turns",
            "Wasted turns",
            caption,
            by_round(&series, ("share of turns", Scale::Percent))?,
        ));
    }
    if run.summary.row_writers > 1 {
        let caption =
            "Of the rows that have been written, those in which a change waits for more writers.";
        plots.push(Plot::new(
            "held-rows",
            "Rows held back",
            caption,
            by_round(
                &[line("held", 2, |round| round.held_rows)],
                ("share of rows", Scale::Percent),
            )?,
        ));
    }
    Ok(plots)
}
