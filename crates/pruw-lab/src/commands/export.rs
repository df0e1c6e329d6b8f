//! `cluster export`.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::ArgMatches;
use pruw_engine::{RunOptions, StoredRun};
use pruw_model::Mode;
use pruw_net::Cluster;

use crate::cluster_args::ExportArgs;
use crate::config::Layers;
use crate::context::CommandContext;
use crate::experiment::Experiment;
use crate::memory::MemoryPlan;
use crate::output::say;

pub fn run(context: &CommandContext, args: &ExportArgs, matches: &ArgMatches) -> Result<()> {
    let out = args.out.display();
    ensure!(
        !args.out.metadata().is_ok_and(|file| file.len() > 0),
        "{out} is already there: choose another --out"
    );
    let mut layers = Layers::new(&context.flags);
    if let Some(path) = &args.config {
        layers.add_file(path)?;
    }
    layers.add_flags(&context.flags.given(matches)?)?;

    let cluster = Cluster::load(&args.file.cluster)?.with_patience(Duration::from_secs(2));
    let mut stored = StoredRun::on(&cluster)?.context("the databases hold no model")?;
    let description = layers.adopt(&stored)?;
    layers.fit_databases(context.program, cluster.databases().len())?;
    layers.set_default("mode", "private");
    let mut experiment = Experiment::load(context, &layers, description, &MemoryPlan::unchecked())
        .context("cannot make the run's task, which shapes the model")?;
    let learner = experiment.build(Mode::Private)?.learner;
    let mut options = RunOptions::default();
    options.description = experiment.facts(&*learner);
    stored.export(learner, &experiment.config.settings, &options, &args.out)?;
    say(format_args!("Wrote the model after round {} to {out}", stored.rounds()?))
}
