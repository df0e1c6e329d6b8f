//! The plots of `compare` and `train`.

use anyhow::Result;
use pruw_coordinator::{Round, Summary};

use super::chart::{Bar, Scale, Series};
use super::look::BEHIND_GATEWAY;
use super::look::{MOST_PLOTTED, axis, colour};
use super::page::Plot;
use super::participation;
use super::{chart, plan};
use crate::measure::Measure;
use crate::output::{bytes, percent};
use crate::results::{Finished, Results};

const SUBMODELS_SHOWN: usize = 30;

pub fn all(results: &Results) -> Result<Vec<Plot>> {
    let runs = &results.runs;
    let mut plots = learning(runs)?;
    plots.extend(participation::plots(results)?);
    plots.push(Plot::new(
        "bytes",
        "Where the bytes go",
        "Overhead is message heads, masks and the tally.",
        traffic(runs)?,
    ));
    let caption = "Symbols moved per parameter, without queries.";
    plots.push(Plot::new("cost", "Measured and predicted cost", caption, cost(runs)?));
    // Each private mode has its own plan, and the report is about one of them.
    for run in runs.iter().filter(|run| run.summary.mode == results.main_run().mode) {
        plots.extend(placements(run)?);
    }
    if !results.submodel_names.is_empty()
        && !results.main_run().metrics.submodel_accuracy.is_empty()
    {
        plots.push(submodels(results)?);
    }
    Ok(plots)
}

/// The first measure against bytes, and each against rounds.
fn learning(runs: &[Finished]) -> Result<Vec<Plot>> {
    let mut plots = Vec::new();
    for (at, measure) in Measure::of_model(runs.iter().map(|run| &run.summary)).iter().enumerate() {
        let name = measure.name();
        let file = measure.column();
        if at == 0 {
            let mut series = curves(runs, measure, |round| round.bytes.total as f64);
            for run in runs.iter().filter(|run| run.summary.behind_gateway > 0) {
                let points = run.history.iter().filter_map(|round| {
                    Some((round.behind_gateway as f64, measure.of_round(round)?))
                });
                series.push(Series::line(BEHIND_GATEWAY.0, BEHIND_GATEWAY.1, points));
            }
            let svg = chart::lines(&series, ("bytes moved", Scale::Bytes), axis(measure))?;
            let caption = "All bytes so far, on a logarithmic axis.";
            plots.push(Plot::new(
                &format!("{file}-by-bytes"),
                &format!("{name} against bytes"),
                caption,
                svg,
            ));
        }
        if at == 0 && runs.iter().any(|run| run.summary.privacy.is_some()) {
            let series = curves(runs, measure, |round| round.epsilon.unwrap_or(0.0));
            let svg = chart::lines(&series, ("ε", Scale::Number), axis(measure))?;
            let caption =
                "The privacy spent so far, against a reader who does not know the cohorts.";
            plots.push(Plot::new(
                &format!("{file}-by-epsilon"),
                &format!("{name} against ε"),
                caption,
                svg,
            ));
        }
        if at < MOST_PLOTTED || *measure == Measure::TrainLoss {
            let series = curves(runs, measure, |round| round.round as f64);
            let svg = chart::lines(&series, ("round", Scale::Count), axis(measure))?;
            let caption = match measure {
                Measure::TrainLoss => {
                    "The mean over each round's users, which only a simulator knows."
                }
                _ => "Modes that learn alike lie on top of each other.",
            };
            plots.push(Plot::new(
                &format!("{file}-by-round"),
                &format!("{name} against rounds"),
                caption,
                svg,
            ));
        }
    }
    Ok(plots)
}

fn curves(runs: &[Finished], measure: &Measure, x: fn(&Round) -> f64) -> Vec<Series> {
    let mut series = Vec::new();
    for Finished { summary, history, .. } in runs {
        let points = history.iter().filter_map(|round| Some((x(round), measure.of_round(round)?)));
        series.push(Series::line(summary.mode, colour(summary.mode), points));
    }
    series
}

fn traffic(runs: &[Finished]) -> Result<String> {
    const KINDS: [(&str, usize); 5] =
        [("down", 4), ("up", 0), ("queries", 5), ("overhead", 6), ("relay", 2)];
    let mut bars = Vec::new();
    for Finished { summary, .. } in runs {
        let counted = summary.bytes;
        let relay = summary.bytes_apart.relay;
        let counts = [counted.download, counted.upload, counted.query, counted.overhead, relay];
        let parts: Vec<_> = counts
            .into_iter()
            .zip(KINDS)
            .map(|(count, (_, colour))| (count as f64, colour))
            .collect();
        bars.push(Bar::stacked(summary.mode, &parts, bytes((counted.total + relay) as f64)));
        if let behind @ 1.. = summary.behind_gateway {
            bars.push(Bar::stacked(BEHIND_GATEWAY.0, &[(behind as f64, 3)], bytes(behind as f64)));
        }
    }
    let mut legend = Vec::from(KINDS.map(|(name, colour)| (name.into(), colour)));
    if runs.iter().all(|run| run.summary.bytes_apart.relay == 0) {
        legend.pop();
    }
    chart::bars(&legend, &bars, None)
}

fn cost(runs: &[Finished]) -> Result<String> {
    let pair = |Finished { summary: Summary { mode, cost, .. }, .. }: &Finished| {
        [
            Bar::stacked(mode, &[(cost.read, 4), (cost.write, 0)], format!("{:.3}", cost.total)),
            Bar::stacked("", &[(cost.predicted, 6)], format!("{:.3}", cost.predicted)),
        ]
    };
    let legend =
        vec![("measured read".into(), 4), ("measured write".into(), 0), ("predicted".into(), 6)];
    chart::bars(&legend, &runs.iter().flat_map(pair).collect::<Vec<_>>(), None)
}

/// A plot for each table of a private run.
fn placements(run: &Finished) -> Result<Vec<Plot>> {
    let caption = "The stretch of every submodel that each database holds in coded form, and its use \
                   of its capacity.";
    let mut plots = Vec::new();
    for (index, (storage, table)) in run.plans.iter().zip(&run.summary.tables).enumerate() {
        let file = if index == 0 { "placement".into() } else { format!("placement-{index}") };
        let title = match run.plans.len() {
            1 => "Placement on the databases".into(),
            _ => format!("Placement of the table {}", table.name),
        };
        plots.push(Plot::new(&file, &title, caption, plan::placement(storage)?));
    }
    Ok(plots)
}

fn submodels(results: &Results) -> Result<Plot> {
    let summary = results.main_run();
    let named = results.submodel_names.iter().cloned().zip(&summary.metrics.submodel_accuracy);
    let mut measured: Vec<(String, f64)> =
        named.filter_map(|(name, accuracy)| Some((name, (*accuracy)?))).collect();
    let mut caption = format!("In {} mode, on the test data of each.", summary.mode);
    if measured.len() > SUBMODELS_SHOWN {
        caption += &format!(" These are the lowest {SUBMODELS_SHOWN}; submodels.csv has all.");
        measured.sort_by(|a, b| a.1.total_cmp(&b.1));
        measured.truncate(SUBMODELS_SHOWN);
    }
    let bar = |(name, accuracy)| {
        Bar::stacked(name, &[(accuracy, colour(summary.mode))], percent(Some(accuracy)))
    };
    let svg =
        chart::bars(&Vec::new(), &measured.into_iter().map(bar).collect::<Vec<_>>(), Some(1.0))?;
    Ok(Plot::new("submodels", "Accuracy per submodel", &caption, svg))
}
