//! The results of `compare` and `train`.

use anyhow::Result;
use pruw_engine::{Incidents, Mode, Summary};
use pruw_plan::{DatabaseSet, Scheme};

use super::page::Page;
use super::run_plots;
use super::sixteen_bits::{is_16_bit, plain_in_16_bits};
use crate::folder::Folder;
use crate::measure::Measure;
use crate::output::{Table, bytes, percent, significant};
use crate::results::{Finished, Results};

fn times(summary: &Summary, other: &Summary) -> f64 {
    summary.bytes.total as f64 / other.bytes.total as f64
}

/// What was trained, and on what storage.
pub fn setting(results: &Results) -> Vec<String> {
    let settings = &results.config.settings;
    let summary = results.main_run();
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
            "Storage {}: {}{} planner, field {}, collusion {}, dropouts {}{}{}.",
            settings.capacities,
            if private.scheme == Some(Scheme::Relay) { "relay scheme, " } else { "" },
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
    let mode = format!("{:?}", main.mode);
    let moved = bytes(main.bytes.total as f64);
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
    if let Some(plain) = other(Mode::Plain).filter(|_| is_16_bit(main)) {
        let ratio = main.bytes.total as f64 / plain_in_16_bits(plain);
        sentences.push(format!(
            "Plain sends 32 bits a value; against plain in 16 bits it is {ratio:.2} times."
        ));
    }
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
    sentences.extend(relay(main));
    sentences.extend(privacy(main));
    sentences
}

/// What users' bytes leave out in the relay scheme.
fn relay(run: &Summary) -> Option<String> {
    run.scheme.filter(|scheme| *scheme == Scheme::Relay)?;
    let [apart, both] =
        [0, run.bytes.total].map(|users| bytes((users + run.bytes_apart.relay) as f64));
    let pays = match run.predicted_break_even_cohort {
        Some(cohort) => {
            format!(", which is predicted to beat the direct scheme from a cohort of {cohort}")
        }
        None => String::new(),
    };
    Some(format!(
        "Those are users' bytes. The relay moved {apart} more, between the databases and the coordinator: {both} in all{pays}."
    ))
}

fn privacy(run: &Summary) -> Option<String> {
    let privacy = run.privacy?;
    let [epsilon, known, noise] =
        [privacy.epsilon, privacy.epsilon_known_cohorts, privacy.noise].map(significant);
    let seeded =
        if privacy.seeded { " This simulation draws noise and cohorts from the seed." } else { "" };
    Some(format!(
        "At noise {noise} and δ = {:e}, each user has ε = {epsilon}, or {known} against whoever knows the cohorts.{seeded}",
        privacy.delta
    ))
}

pub fn table(results: &Results) -> Table {
    let plain = results.find(Mode::Plain);
    let measures = Measure::shown(results.runs.iter().map(|run| &run.summary));
    let relays = results.main_run().scheme == Some(Scheme::Relay);
    let plain_16 = plain
        .filter(|_| results.runs.iter().any(|run| is_16_bit(&run.summary)))
        .map(plain_in_16_bits);
    let row = |Finished { summary, .. }: &Finished| {
        let mut row = vec![summary.mode.to_string()];
        row.extend(measures.iter().map(|measure| measure.show(measure.of_run(summary))));
        let counted = summary.bytes;
        row.extend(
            [counted.download, counted.upload, counted.query, counted.total]
                .map(|count| bytes(count as f64)),
        );
        row.push(plain.map_or("-".into(), |plain| format!("{:.2}×", times(summary, plain))));
        row.extend(plain_16.map(|plain| format!("{:.2}×", counted.total as f64 / plain)));
        row.extend(relays.then(|| bytes(summary.bytes_apart.relay as f64)));
        row.extend([summary.cost.total, summary.cost.predicted].map(|cost| format!("{cost:.3}")));
        row.push(format!("{:.1} s", summary.seconds));
        row
    };
    let mut header = vec!["mode"];
    header.extend(measures.iter().map(Measure::name));
    header.extend(["down", "up", "queries", "total", "vs plain"]);
    header.extend(plain_16.map(|_| "vs 16-bit"));
    header.extend(relays.then_some("relay"));
    header.extend(["cost", "predicted", "time"]);
    Table::new(&header, 1, results.runs.iter().map(row))
}

pub fn write(folder: &Folder, results: &Results) -> Result<()> {
    let runs = &results.runs;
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
        plots: run_plots::all(results)?,
        config: Some(toml::to_string(&results.config.table()?)?),
    }
    .write(folder)
}

/// What the private run met with in users and databases, simulated or real.
pub fn faults(results: &Results) -> Vec<String> {
    let Some(summary) = results.find(Mode::Private) else { return Vec::new() };
    let settings = &results.config.settings;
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
        if let dropped @ 1.. = summary.incidents.dropped_steps {
            sentences.push(format!(
                "In {} mode the step limit dropped {dropped} change(s) to a submodel.",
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
