//! `pruw compare` and `pruw train`.

use anyhow::{Result, ensure};
use pruw::net::Cluster;
use pruw::{Mode, RunOptions};
use serde_json::json;

use crate::args::{RunArgs, TrainArgs};
use crate::experiment::{Experiment, Finished};
use crate::folder::{Folder, Request};
use crate::output::{say, say_json};
use crate::report;

pub fn compare(args: &RunArgs) -> Result<()> {
    let request = Request::new(args, false)?;
    let mut experiment = Experiment::load(request.layers.resolve()?)?;
    let modes = modes(
        &experiment.config.setup.modes,
        &[Mode::Plain, Mode::Quantized, Mode::Whole, Mode::Private],
    )?;
    experiment.config.setup.modes = Some(modes.clone());
    request.check_unchanged(&experiment.config.table()?)?;
    let folder = request.folder("compare", experiment.config.setup.out.as_deref())?;
    experiment.print_notes();
    let runs = experiment.run(&modes, &folder, &RunOptions::default())?;
    if args.json {
        let summaries: Vec<_> = runs.iter().map(|run| &run.summary).collect();
        return say_json(&json!({ "runs": summaries, "out": folder.path.to_string_lossy() }));
    }
    print(&experiment, &runs, &folder)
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

pub fn train(args: &TrainArgs) -> Result<()> {
    let mut options = RunOptions::default();
    options.cluster = args.cluster.as_deref().map(Cluster::load).transpose()?;
    options.workers = args.workers;
    options.listen = args.listen;
    let mut request = Request::new(&args.run, options.cluster.is_some())?;
    if let Some(cluster) =
        options.cluster.as_ref().filter(|_| !request.layers.0.contains_key("capacities"))
    {
        // At 0.7 each, fewer than six databases cannot hold a model.
        let count = cluster.databases().len();
        request
            .layers
            .set_default("capacities", format!("{}x{count}", if count < 6 { "1" } else { "0.7" }));
    }
    let (experiment, folder) = prepare(&request)?;
    finish(&experiment, &folder, &options, args.run.json)
}

pub fn prepare(request: &Request) -> Result<(Experiment, Folder)> {
    let mut experiment = Experiment::load(request.layers.resolve()?)?;
    experiment.config.setup.modes = None;
    request.check_unchanged(&experiment.config.table()?)?;
    let folder = request.folder("train", experiment.config.setup.out.as_deref())?;
    experiment.print_notes();
    Ok((experiment, folder))
}

pub fn finish(
    experiment: &Experiment,
    folder: &Folder,
    options: &RunOptions,
    as_json: bool,
) -> Result<()> {
    let runs = experiment.run(&[experiment.config.settings.mode], folder, options)?;
    if as_json {
        let mut summary = serde_json::to_value(&runs[0].summary)?;
        summary["out"] = folder.path.to_string_lossy().into();
        return say_json(&summary);
    }
    print(experiment, &runs, folder)
}

fn print(experiment: &Experiment, runs: &[Finished], folder: &Folder) -> Result<()> {
    let (setting, table) = (report::run::setting(experiment, runs), report::run::table(runs));
    say(format_args!(
        "{}\n\n{table}\n\n{}",
        setting.join("\n"),
        report::run::answer(runs).join("\n")
    ))?;
    say(
        "Cost is symbols moved per parameter, without queries. Bytes are counted from real messages.",
    )?;
    say(format_args!("Report: {}", folder.path.join("report.html").display()))
}
