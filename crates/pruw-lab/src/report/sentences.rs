//! The results of `compare` and `train`, in words.

use pruw_coordinator::{Best, Privacy, Summary};
use pruw_model::{Incidents, Mode, Settings};
use pruw_plan::Route;
use pruw_plan::{DatabaseSet, Scheme};

use super::sixteen_bits::{is_16_bit, plain_in_16_bits};
use crate::measure::Measure;
use crate::output::{bytes, percent, significant};
use crate::results::{Finished, Results};

/// How many times the bytes of the `other` run this one moved.
pub fn times(summary: &Summary, other: &Summary) -> f64 {
    summary.bytes.total as f64 / other.bytes.total as f64
}

/// What was trained, and on what storage.
pub fn setting(results: &Results) -> Vec<String> {
    let settings = &results.config.settings;
    let summary = results.main_run();
    let mut sizes = Vec::new();
    for table in &summary.tables {
        sizes.push(format!("{} × {}", table.submodels, table.submodel_len));
    }
    let mut lines = vec![format!(
        "Task {}: {} parameters, {} users, {} a round, {} rounds.",
        results.caption,
        sizes.join(" + "),
        results.users,
        settings.cohort,
        summary.rounds
    )];
    if let Some(private) = results.private_run() {
        lines.push(storage(settings, private));
    }
    if summary.guarded {
        lines.push(defences(summary));
    }
    lines
}

fn defences(run: &Summary) -> String {
    let teams = format!("Guarded: teams of {}", run.team_size);
    if run.row_writers < 2 {
        return format!("{teams}.");
    }
    format!(
        "{teams}, and a row moves once it has {} writers. {} of the written rows still wait.",
        run.row_writers,
        percent(Some(run.held_rows))
    )
}

fn storage(settings: &Settings, private: &Summary) -> String {
    let mut facts = Vec::new();
    if private.scheme == Some(Scheme::Relay) {
        facts.push("relay scheme".into());
    }
    if private.route == Some(Route::Gateway) {
        facts.push("through the gateway".into());
    }
    facts.push(format!("{} planner", settings.planner));
    facts.push(format!("field {}", settings.field));
    facts.push(format!("collusion {}", settings.collusion));
    facts.push(format!("dropouts {}", settings.dropouts));
    if settings.liars > 0 {
        facts.push(format!("liars {}", settings.liars));
    }
    if let Some(factors @ 2..) = private.factors {
        facts.push(format!("{factors} factors"));
    }
    format!("Storage {}: {}.", settings.capacities, facts.join(", "))
}

/// What privacy cost and how well the model learned, in the first sentence.
pub fn answer(results: &Results) -> Vec<String> {
    let main = results.main_run();
    let other = |mode| if mode == main.mode { None } else { results.find(mode) };
    let mut sentences = vec![headline(main, other(Mode::Plain))];
    sentences.extend(baselines(main));
    sentences.extend(by_users(main));
    sentences.extend(ending(results));
    if let Some(plain) = other(Mode::Plain)
        && is_16_bit(main)
    {
        let ratio = main.bytes.total as f64 / plain_in_16_bits(plain);
        sentences.push(format!(
            "Plain sends 32 bits a value; against plain in 16 bits it is {ratio:.2} times."
        ));
    }
    if let Some(whole) = other(Mode::Whole) {
        let ratio = times(main, whole);
        sentences.push(format!("That is {ratio:.2} times the bytes of sending the whole model."));
    }
    if let Some(quantized) = other(Mode::Quantized)
        && main.mode.is_private()
    {
        sentences.push(exactness(main, quantized, &results.config.settings));
    }
    if main.scheme == Some(Scheme::Relay) {
        sentences.push(relay(main));
    }
    if let Some(gateway) = other(Mode::Gateway) {
        sentences.push(through_gateway(gateway, main, other(Mode::Plain)));
    } else if main.route == Some(Route::Gateway) {
        sentences
            .push(format!("Behind the gateway, {} more moved.", bytes(main.behind_gateway as f64)));
    }
    if let Some(spent) = main.privacy {
        sentences.push(privacy(spent));
    }
    sentences
}

fn headline(main: &Summary, plain: Option<&Summary>) -> String {
    let measures = Measure::shown([main]);
    let reached = |run: &Summary| {
        let phrases: Vec<String> =
            measures.iter().map(|measure| measure.phrase(measure.of_run(run))).collect();
        phrases.join(", ")
    };
    let mode = format!("{:?}", main.mode);
    let moved = bytes(main.bytes.total as f64);
    match plain {
        Some(plain) if measures.is_empty() => {
            format!("{mode} training moved {:.2} times the bytes of plain.", times(main, plain))
        }
        Some(plain) => format!(
            "{mode} training reached {} (plain: {}) for {:.2} times the bytes.",
            reached(main),
            reached(plain),
            times(main, plain)
        ),
        None if measures.is_empty() => format!("{mode} training moved {moved}."),
        None => format!("{mode} training reached {} and moved {moved}.", reached(main)),
    }
}

/// What the task compares its model with, if anything.
fn baselines(run: &Summary) -> Option<String> {
    let mut phrases = Vec::new();
    for measure in Measure::all([run]).into_iter().filter(Measure::is_baseline) {
        phrases.push(measure.phrase(measure.of_run(run)));
    }
    (!phrases.is_empty()).then(|| format!("Baselines: {}.", phrases.join(", ")))
}

/// Who measured the model, if it was not simply the coordinator.
fn by_users(run: &Summary) -> Vec<String> {
    let mut sentences = Vec::new();
    if run.metrics.without_states {
        sentences
            .push("The coordinator's own metrics are without the states that users keep.".into());
    }
    if let Some(federated) = &run.metrics.federated {
        sentences.push(format!(
            "The federated metrics are totals of {} users and {} samples.",
            federated.users, federated.samples
        ));
    }
    if run.bytes_apart.federated > 0 {
        let apart = bytes(run.bytes_apart.federated as f64);
        let uncovered = if run.privacy.is_some() { ", and ε does not cover it" } else { "" };
        sentences.push(format!("What users measured took {apart} more{uncovered}."));
    }
    sentences
}

/// Where each mode stopped early or was at its best.
fn ending(results: &Results) -> Vec<String> {
    let mut sentences = Vec::new();
    for Finished { summary, .. } in &results.runs {
        let mode = summary.mode;
        if summary.stopped_early {
            sentences
                .push(format!("In {mode} mode it stopped early, after round {}.", summary.rounds));
        }
        if let Some(Best { metric, round, value, .. }) = &summary.best {
            let kept = match results.config.keys.keep_best {
                Some(_) => format!(": {mode}/best.safetensors"),
                None => ".".into(),
            };
            let value = significant(*value);
            sentences.push(format!(
                "In {mode} mode the best {metric} was {value}, after round {round}{kept}"
            ));
        }
    }
    sentences
}

/// Whether the private model is the quantized one, and if it is not, why that may be.
fn exactness(private: &Summary, quantized: &Summary, settings: &Settings) -> String {
    if quantized.model_sha256 == private.model_sha256 {
        let hash = &private.model_sha256[..12];
        format!("Its model equals the quantized one bit for bit (SHA-256 {hash}).")
    } else if settings.malformed_rate > 0.0 && private.verified == Some(false) {
        "Its model differs from the quantized one, which had no malformed writes.".into()
    } else {
        "Its model differs from the quantized one. If the task draws random numbers, it must say so \
         with `draws_random_numbers`; otherwise this is a bug."
            .into()
    }
}

/// What the `gateway` mode moved, beside the `main` run and any `plain` one.
fn through_gateway(gateway: &Summary, main: &Summary, plain: Option<&Summary>) -> String {
    let ratio = plain
        .map(|plain| format!(", {:.2} times plain", times(gateway, plain)))
        .unwrap_or_default();
    let model = if gateway.model_sha256 == main.model_sha256 { "the same" } else { "another" };
    format!(
        "Through the gateway, users moved {}{ratio}, for {model} model. Behind it, {} moved.",
        bytes(gateway.bytes.total as f64),
        bytes(gateway.behind_gateway as f64)
    )
}

/// What users' bytes leave out in the relay scheme.
fn relay(run: &Summary) -> String {
    let apart = bytes(run.bytes_apart.relay as f64);
    let both = bytes((run.bytes.total + run.bytes_apart.relay) as f64);
    let pays = match run.predicted_break_even_cohort {
        Some(cohort) => {
            format!(", which is predicted to beat the direct scheme from a cohort of {cohort}")
        }
        None => String::new(),
    };
    format!(
        "Those are users' bytes. The relay moved {apart} more, between the databases and the coordinator: {both} in all{pays}."
    )
}

fn privacy(privacy: Privacy) -> String {
    let mut sentence = format!(
        "At noise {} and δ = {:e}, each user has ε = {}, or {} against whoever knows the cohorts.",
        significant(privacy.noise),
        privacy.delta,
        significant(privacy.epsilon),
        significant(privacy.epsilon_known_cohorts)
    );
    if privacy.seeded {
        sentence += " This simulation draws noise and cohorts from the seed.";
    }
    sentence
}
/// What the private run met with in users and databases, simulated or real.
pub fn faults(results: &Results) -> Vec<String> {
    let Some(summary) = results.private_run() else { return Vec::new() };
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
    if summary.veiled == Some(false) {
        sentences.push("Commits were not veiled.".into());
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

pub fn troubles(runs: &[Finished]) -> Vec<String> {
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
        if let teams @ 1.. = summary.incidents.rejected_teams {
            sentences.push(format!("In {} mode a team was left out {teams} time(s), for a change that was far too large.", summary.mode));
        }
        if let dropped @ 1.. = summary.incidents.dropped_steps {
            sentences.push(format!(
                "In {} mode {dropped} change(s) to a submodel were too large, and were dropped.",
                summary.mode
            ));
        }
        if let abandoned @ 1.. = summary.incidents.abandoned_steps {
            sentences.push(format!(
                "In {} mode {abandoned} step(s) had too few writers, and were abandoned.",
                summary.mode
            ));
        }
        if let unplaced @ 1.. = summary.incidents.unplaced_users {
            sentences.push(format!(
                "{unplaced} time(s), a user's rows did not fit into the buckets, and it wrote zero."
            ));
        }
        if let fresh @ 1.. = summary.incidents.fresh_states {
            sentences
                .push(format!("{fresh} user(s) had lost their kept states, and started afresh."));
        }
        for warning in warnings.iter().map(|warning| format!("Warning: {warning}.")) {
            if !sentences.contains(&warning) {
                sentences.push(warning);
            }
        }
    }
    sentences
}
