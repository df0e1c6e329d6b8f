//! The results of `compare` and `train`.

use anyhow::Result;
use pruw_engine::{Incidents, Mode, Round, Summary};
use pruw_plan::DatabaseSet;

use super::chart::{self, Bar, Scale, Series};
use super::page::{Page, Plot};
use super::{MOST_PLOTTED, axis, colour, plan};
use crate::folder::Folder;
use crate::measure::Measure;
use crate::output::{Table, bytes, percent};
use crate::results::{Finished, Results};

const SUBMODELS_SHOWN: usize = 30;

fn times(summary: &Summary, other: &Summary) -> f64 {
    summary.bytes.total as f64 / other.bytes.total as f64
}

/// What was trained, and on what storage.
pub fn setting(results: &Results) -> Vec<String> {
    let (settings, summary) = (&results.config.settings, results.main_run());
    let mut lines = vec![format!(
        "Task {}: {} × {} parameters, {} users, {} a round, {} rounds.",
        results.caption,
        summary.submodels,
        summary.submodel_len,
        results.users,
        settings.cohort,
        summary.rounds
    )];
    lines.extend(results.find(Mode::Private).map(|private| {
        let factors = private
            .factors
            .filter(|&factors| factors > 1)
            .map(|factors| format!(", {factors} factors"));
        let liars = (settings.liars > 0).then(|| format!(", liars {}", settings.liars));
        format!(
            "Storage {}: {} planner, field {}, collusion {}, dropouts {}{}{}.",
            settings.capacities,
            settings.planner,
            settings.field,
            settings.collusion,
            settings.dropouts,
            liars.unwrap_or_default(),
            factors.unwrap_or_default()
        )
    }));
    lines
}

/// What privacy cost and how well the model learned, in the first sentence.
pub fn answer(results: &Results) -> Vec<String> {
    let main = results.main_run();
    let other = |mode| results.find(mode).filter(|_| mode != main.mode);
    let measures = Measure::shown([main]);
    let reached = |run: &Summary| {
        let phrases: Vec<String> =
            measures.iter().map(|measure| measure.phrase(measure.of_run(run))).collect();
        phrases.join(", ")
    };
    let (mode, moved) = (format!("{:?}", main.mode), bytes(main.bytes.total as f64));
    let mut sentences = vec![match (other(Mode::Plain), measures.is_empty()) {
        (Some(plain), false) => format!(
            "{mode} training reached {} (plain: {}) for {:.2} times the bytes.",
            reached(main),
            reached(plain),
            times(main, plain)
        ),
        (Some(plain), true) => {
            format!("{mode} training moved {:.2} times the bytes of plain.", times(main, plain))
        }
        (None, false) => format!("{mode} training reached {} and moved {moved}.", reached(main)),
        (None, true) => format!("{mode} training moved {moved}."),
    }];
    sentences.extend(other(Mode::Whole).map(|whole| {
        format!("That is {:.2} times the bytes of sending the whole model.", times(main, whole))
    }));
    sentences.extend(other(Mode::Quantized).filter(|_| main.mode == Mode::Private).map(
        |quantized| {
            let hash = &main.model_sha256[..12];
            match quantized.model_sha256 == main.model_sha256 {
            true => format!("Its model equals the quantized one bit for bit (SHA-256 {hash})."),
            false
                if results.config.settings.malformed_rate > 0.0 && main.verified == Some(false) =>
            {
                "Its model differs from the quantized one, which had no malformed writes.".into()
            }
            false => {
                "Its model differs from the quantized one. If the task draws random numbers, it \
                     must say so with `draws_random_numbers`; otherwise this is a bug."
                    .into()
            }
        }
        },
    ));
    sentences
}

pub fn table(results: &Results) -> Table {
    let plain = results.find(Mode::Plain);
    let measures = Measure::shown(results.runs.iter().map(|run| &run.summary));
    let row = |Finished { summary, .. }: &Finished| {
        let mut row = vec![summary.mode.to_string()];
        row.extend(measures.iter().map(|measure| measure.show(measure.of_run(summary))));
        let counted = summary.bytes;
        row.extend(
            [counted.download, counted.upload, counted.query, counted.total]
                .map(|count| bytes(count as f64)),
        );
        row.push(plain.map_or("-".into(), |plain| format!("{:.2}×", times(summary, plain))));
        row.extend([summary.cost.total, summary.cost.predicted].map(|cost| format!("{cost:.3}")));
        row.push(format!("{:.1} s", summary.seconds));
        row
    };
    let mut header = vec!["mode"];
    header.extend(measures.iter().map(Measure::name));
    header.extend(["down", "up", "queries", "total", "vs plain", "cost", "predicted", "time"]);
    Table::new(&header, 1, results.runs.iter().map(row))
}

pub fn write(folder: &Folder, results: &Results) -> Result<()> {
    let runs = &results.runs;
    let mut plots = learning(runs)?;
    plots.push(Plot::new(
        "bytes",
        "Where the bytes go",
        "Overhead is message heads, masks and the tally.",
        traffic(runs)?,
    ));
    let caption = "Symbols moved per parameter, without queries.";
    plots.push(Plot::new("cost", "Measured and predicted cost", caption, cost(runs)?));
    if let Some(storage) = runs.iter().find_map(|run| run.plan.as_ref()) {
        let caption = "The stretch of every submodel that each database holds in coded form, and \
                       its use of its capacity.";
        plots.push(Plot::new(
            "placement",
            "Placement on the databases",
            caption,
            plan::placement(storage)?,
        ));
    }
    if !results.submodel_names.is_empty() {
        plots.push(submodels(results)?);
    }

    let mut sentences = answer(results);
    let details = [sentences.split_off(1).join(" "), setting(results).join(" ")];
    sentences.extend(details.into_iter().filter(|text| !text.is_empty()));
    sentences.extend(faults(results));
    sentences.extend(troubles(runs));
    Page {
        title: results.config.keys.name.as_deref().unwrap_or("pruw run"),
        sentences,
        table: table(results),
        legend: "Bytes are counted from encoded messages; set-up and evaluation are apart, in summary.json. \
                 Privacy holds only while no more databases collude than the plan allows.",
        plots,
        config: Some(toml::to_string(&results.config.table()?)?),
    }
    .write(folder)
}

/// What the private run met with in users and databases, simulated or real.
pub fn faults(results: &Results) -> Vec<String> {
    let (Some(summary), settings) = (results.find(Mode::Private), &results.config.settings) else {
        return Vec::new();
    };
    let mut sentences = Vec::new();
    if settings.malformed_rate > 0.0 || settings.lying_databases > 0 {
        sentences.push(format!(
            "Simulated: {} of users cheat, and {} database(s) lie.",
            percent(Some(settings.malformed_rate)),
            settings.lying_databases
        ));
    }
    match (summary.verified, summary.incidents.rejected_writes) {
        (Some(false), _) => sentences.push("Writes were not verified.".into()),
        (_, 0) => {}
        (_, count) => sentences.push(format!("Verification rejected {count} write(s).")),
    }
    if !summary.named_liars.is_empty() {
        let liars: DatabaseSet = summary.named_liars.iter().copied().collect();
        sentences.push(format!("Database {liars} answered wrongly, and was corrected."));
    }
    if !summary.absences.is_empty() {
        let each: Vec<String> = summary
            .absences
            .iter()
            .map(|absence| format!("database {} in {}", absence.database, absence.rounds))
            .collect();
        sentences.push(format!("Absent, of {} rounds: {}.", summary.rounds, each.join(", ")));
    }
    sentences
}

fn troubles(runs: &[Finished]) -> Vec<String> {
    let mut sentences = Vec::new();
    for Finished { summary, warnings, .. } in runs {
        let Incidents { diverged_users, dropped_users, clamped_values, .. } = summary.incidents;
        if diverged_users + dropped_users + clamped_values > 0 {
            sentences.push(format!(
                "In {} mode {diverged_users} users diverged, {dropped_users} dropped out, and \
                 {clamped_values} values were clamped.",
                summary.mode
            ));
        }
        for warning in warnings.iter().map(|warning| format!("Warning: {warning}.")) {
            if !sentences.contains(&warning) {
                sentences.push(warning);
            }
        }
    }
    sentences
}

/// The first measure against bytes, and each against rounds.
fn learning(runs: &[Finished]) -> Result<Vec<Plot>> {
    let mut plots = Vec::new();
    for (at, measure) in Measure::all(runs.iter().map(|run| &run.summary)).iter().enumerate() {
        let (name, file) = (measure.name(), measure.column());
        if at == 0 {
            let svg = curves(runs, measure, ("bytes moved", Scale::Bytes), |round| {
                round.bytes.total as f64
            })?;
            let caption = "All bytes so far, on a logarithmic axis.";
            plots.push(Plot::new(
                &format!("{file}-by-bytes"),
                &format!("{name} against bytes"),
                caption,
                svg,
            ));
        }
        if at < MOST_PLOTTED || *measure == Measure::TrainLoss {
            let svg = curves(runs, measure, ("round", Scale::Count), |round| round.round as f64)?;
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

fn curves(
    runs: &[Finished],
    measure: &Measure,
    x_axis: (&str, Scale),
    x: fn(&Round) -> f64,
) -> Result<String> {
    let mut series = Vec::new();
    for Finished { summary, history, .. } in runs {
        let points = history.iter().filter_map(|round| Some((x(round), measure.of_round(round)?)));
        series.push(Series::line(summary.mode, colour(summary.mode), points));
    }
    chart::lines(&series, x_axis, axis(measure))
}

fn traffic(runs: &[Finished]) -> Result<String> {
    const KINDS: [(&str, usize); 4] = [("down", 4), ("up", 0), ("queries", 5), ("overhead", 6)];
    let bar = |Finished { summary: Summary { mode, bytes: counted, .. }, .. }: &Finished| {
        let counts = [counted.download, counted.upload, counted.query, counted.overhead];
        let parts: Vec<_> = counts
            .into_iter()
            .zip(KINDS)
            .map(|(count, (_, colour))| (count as f64, colour))
            .collect();
        Bar::stacked(mode, &parts, bytes(counted.total as f64))
    };
    let legend = KINDS.map(|(name, colour)| (name.into(), colour)).into();
    chart::bars(&legend, &runs.iter().map(bar).collect::<Vec<_>>(), None)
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
