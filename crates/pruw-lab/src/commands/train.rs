//! `compare` and `train`.

use std::time::Duration;

use anyhow::{Result, ensure};
use clap::ArgMatches;
use pruw_coordinator::Design;
use pruw_engine::{RunOptions, Workload};
use pruw_model::Error;
use pruw_model::{Federated, Mode, NewLearner, UserStates};
use pruw_net::Cluster;
use pruw_net::MetricsServer;
use serde_json::{Value, json};

use crate::args::{RunArgs, TrainArgs};
use crate::best::Contest;
use crate::context::CommandContext;
use crate::experiment::Experiment;
use crate::folder::CONFIG;
use crate::folder::Folder;
use crate::invocation::Invocation;
use crate::output::bytes;
use crate::results::Results;
use crate::threads::on_threads;
use crate::training::checkpoint_in;
use crate::{Outcome, ignored, report};

const OUTAGE_PAUSE: Duration = Duration::from_secs(1);

pub fn compare(context: &CommandContext, args: &RunArgs, matches: &ArgMatches) -> Result<Outcome> {
    ignored::in_several_modes(matches)?;
    let invocation = Invocation::new(context, args, matches, false)?;
    let keys = invocation.layers.experiment_keys()?;
    let modes = modes(&keys.modes, &Mode::ALL)?;
    let outcome = on_threads(keys.threads, || {
        let (experiment, folder) = prepare(context, &invocation, Some(modes), Workload::ALL)?;
        let modes = experiment.config.keys.modes.clone().unwrap_or_default();
        let results = experiment.run(&modes, &folder, &RunOptions::default())?;
        Ok(outcome(json!({ "runs": results.summaries() }), &results, &folder))
    })?;
    context.show(outcome)
}

pub fn modes(chosen: &Option<Vec<Mode>>, usual: &[Mode]) -> Result<Vec<Mode>> {
    let modes = chosen.clone().unwrap_or(usual.into());
    let is_repeat = |at: usize| modes[..at].contains(&modes[at]);
    ensure!(
        !modes.is_empty() && !(0..modes.len()).any(is_repeat),
        "`modes` must list one or more different modes"
    );
    Ok(modes)
}

pub fn train(context: &CommandContext, args: &TrainArgs, matches: &ArgMatches) -> Result<Outcome> {
    ignored::in_one_mode(matches)?;
    let mut options = RunOptions::default();
    options.cluster = args.cluster.as_deref().map(Cluster::load).transpose()?;
    options.workers = args.workers;
    options.listen = args.listen;
    options.fresh_states = args.fresh_states;
    options.https = args.https;
    options.allow_missing_users = args.allow_missing_users;
    options.first_states =
        args.first_states.as_deref().map(|run| checkpoint_in(run, None)).transpose()?;
    if args.stop_with_input {
        context.stop_with_input();
    }
    options.weights_by_name = args.earlier_card.clone().zip(args.weights_by_name.clone());
    let _metrics = args.prometheus.map(MetricsServer::start).transpose()?;
    // A launcher asks what a coordinator would need before there is a cluster.
    ensure!(!args.workers || args.cluster.is_some() || args.dry_run, "--workers needs --cluster");
    let has_servers = args.cluster.is_some() || args.workers;

    let mut invocation = Invocation::new(context, &args.run, matches, options.cluster.is_some())?;
    if let Some(cluster) = &options.cluster {
        context.log();
        invocation.adopt_run_on(cluster)?;
        invocation.layers.fit_databases(context.program, cluster.databases().len())?;
        if cluster.policy().is_some() {
            invocation.guard(context.program)?;
        }
    }
    let has_devices = invocation.layers.resolve(context.program)?.settings.devices;
    if !has_servers && !args.dry_run {
        ignored::refuse(
            matches,
            &["fresh_states"],
            "is for a cluster: here the checkpoint has all states",
        )?;
    }
    if !args.workers && !has_devices {
        ignored::refuse(matches, &["listen"], "is for --workers or --devices")?;
    }
    let workload =
        Workload { has_databases: !has_servers, has_users: !args.workers && !has_devices };
    let outcome = on_threads(invocation.layers.experiment_keys()?.threads, || {
        loop {
            let (experiment, folder) = prepare(context, &invocation, None, workload)?;
            if args.dry_run {
                return needs(context, experiment, &folder);
            }
            match finish(experiment, &folder, &options) {
                // Nobody watches a run that lasts for months, so it outlasts its databases' absence by itself.
                Err(error)
                    if has_devices
                        && is_outage(&error)
                        && folder.path.join(CONFIG).exists()
                        && !context.is_stopping() =>
                {
                    context.say_once(&format!(
                        "warning: the run waits for its databases: {}",
                        error.root_cause()
                    ));
                    invocation.resume_own(&folder.path);
                    std::thread::sleep(OUTAGE_PAUSE);
                }
                ended => return ended,
            }
        }
    })?;
    context.show(outcome)
}

/// What a launcher must know to set a run up elsewhere.
fn needs(context: &CommandContext, mut experiment: Experiment, folder: &Folder) -> Result<Outcome> {
    let settings = experiment.config.settings.clone();
    let NewLearner { learner, first } = experiment.build(settings.mode)?;
    if let Some(contest) = Contest::of(&experiment.config.keys, 0)? {
        // Only an evaluation shows which metrics a task has.
        let mut metrics = learner.evaluate(0, first, &UserStates::default())?;
        if settings.evaluate_users > 0 {
            let federated = metrics.federated.insert(Federated::default());
            federated.samples = 1;
            federated
                .measures
                .extend(learner.user_measures().names().map(|name| (name.into(), 0.0)));
        }
        contest.check(&metrics)?;
    }
    let databases = settings.capacities.databases();
    let mut losses_survived = None;
    if settings.mode.is_private() {
        let design = Design::new(&settings, &learner.schema().parts())?;
        let sections = design.model_tables().iter().flat_map(|table| &table.layout.sections);
        losses_survived =
            Some(pruw_plan::losses_survived(databases, sections.map(|section| section.code)));
    }
    let config = toml::to_string(&experiment.config.table()?)?;
    let memory = experiment.predicted_memory.unwrap_or(0.0);
    let json = json!({
        "config": config, "predicted_memory_bytes": memory as u64,
        "out": folder.path.to_string_lossy(), "users": learner.users(), "cohort": settings.cohort,
        "databases": databases, "losses_survived": losses_survived,
        "paths": serde_json::to_value(context.flags.paths(&experiment.config.flags))?,
    });
    // As a comment it leaves the text a config file.
    Ok(Outcome::new(json, &[format!("{config}# Predicted peak memory: {}", bytes(memory))]))
}

/// The experiment and its folder: a comparison of `modes`, or else one run.
pub fn prepare<'a>(
    context: &'a CommandContext,
    invocation: &Invocation,
    modes: Option<Vec<Mode>>,
    workload: Workload,
) -> Result<(Experiment<'a>, Folder)> {
    let command = if modes.is_some() { "compare" } else { "train" };
    let memory = context.memory_plan(modes, workload);
    let mut experiment = Experiment::load(context, &invocation.layers, &memory)?;
    experiment.config.keys.modes = experiment.modes.clone();
    let now = experiment.config.table()?;
    experiment.adjustments = invocation.adjustments(&now);
    invocation.check_unchanged(&now, &experiment.adjustments)?;
    let folder = invocation.folder(command, experiment.config.keys.out.as_deref())?;
    experiment.print_notes();
    Ok((experiment, folder))
}

/// Trains in the config's one mode.
pub fn finish(experiment: Experiment, folder: &Folder, options: &RunOptions) -> Result<Outcome> {
    let mode = experiment.config.settings.mode;
    let results = experiment.run(&[mode], folder, options)?;
    Ok(outcome(serde_json::to_value(results.main_run())?, &results, folder))
}

fn outcome(mut json: Value, results: &Results, folder: &Folder) -> Outcome {
    json["out"] = folder.path.to_string_lossy().into();
    let mut lines = report::sentences::setting(results);
    lines.push(format!("\n{}\n", report::run::table(results)));
    if let Some(tables) = report::run::model_tables(results) {
        lines.push(format!("{tables}\n"));
    }
    lines.extend(report::sentences::answer(results));
    lines.extend(report::run::left_out(results));
    lines.extend(report::participation::sentence(results));
    lines.extend(report::sentences::faults(results));
    lines.push("Cost is symbols moved per parameter, without queries. Bytes are counted from real messages.".into());
    lines.push(format!("Report: {}", folder.path.join("report.html").display()));
    Outcome::new(json, &lines).with_runs(results.summaries(), &folder.path)
}

fn is_outage(error: &anyhow::Error) -> bool {
    use pruw_protocol::Error::{Absent, Undecided, Unproven};
    matches!(
        error.downcast_ref(),
        Some(Error::Protocol(Absent { .. } | Undecided(_) | Unproven(_)))
    )
}
