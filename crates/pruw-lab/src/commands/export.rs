//! `export` and `cluster export`. They use the run's task if it can still be made, and do without otherwise.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::ArgMatches;
use pruw_engine::{States, StoredModel, StoredRun};
use pruw_model::{Job, Learner};
use pruw_net::Cluster;

use crate::args::ExportArgs;
use crate::cluster_args::ClusterExportArgs;
use crate::config::Layers;
use crate::context::CommandContext;
use crate::experiment::Experiment;
use crate::folder::CONFIG;
use crate::memory::MemoryPlan;
use crate::output::{aside, say};
use crate::training::checkpoint_in;

type Task<'a> = Result<(Box<dyn Learner + 'a>, Job)>;

pub fn from_folder(
    context: &CommandContext,
    args: &ExportArgs,
    matches: &ArgMatches,
) -> Result<()> {
    args.out.iter().chain(&args.states).try_for_each(|path| check_is_new(path))?;
    let saved = checkpoint_in(&args.run, args.mode.as_deref())?;

    if let Some(path) = &args.states {
        let states = match &args.worker_state {
            Some(folder) => States::load_of_worker(folder, Some(&saved))?,
            None => States::load(&saved)?,
        };
        states.export(path)?;
        say(format_args!(
            "Wrote the states of {} user(s) to {}",
            states.users().count(),
            path.display()
        ))?;
    }
    let Some(out) = &args.out else { return Ok(()) };
    let model = StoredModel::in_checkpoint(&saved)?;
    let mut layers = Layers::new(&context.flags);
    let stored = layers.add_stored(&args.run.join(CONFIG));
    layers.add_flags(&context.flags.given(matches)?)?;
    write(model, stored.and_then(|()| task(context, &layers)), out)
}

pub fn from_cluster(
    context: &CommandContext,
    args: &ClusterExportArgs,
    matches: &ArgMatches,
) -> Result<()> {
    check_is_new(&args.out)?;
    let mut layers = Layers::new(&context.flags);
    if let Some(path) = &args.config {
        layers.add_stored(path)?;
    }
    layers.add_flags(&context.flags.given(matches)?)?;
    let cluster = Cluster::load(&args.file.cluster)?.with_patience(Duration::from_secs(2));
    let mut stored = StoredRun::on(&cluster)?.context("the databases hold no model")?;
    layers.adopt(&stored)?;
    layers.set_default("mode", "private");
    let task = layers
        .fit_databases(context.program, cluster.databases().len())
        .and_then(|()| task(context, &layers));
    if stored.job().is_none() && task.is_err() {
        return task
            .map(drop)
            .context("the cluster does not say what its model is, so it takes the run's task");
    }
    let model = stored.model(task.as_ref().ok().map(|(learner, job)| (&**learner, job)))?;
    write(model, task, &args.out)
}

fn check_is_new(path: &Path) -> Result<()> {
    ensure!(
        !path.metadata().is_ok_and(|file| file.len() > 0),
        "{} is already there: choose another file",
        path.display()
    );
    Ok(())
}

fn task<'a>(context: &'a CommandContext, layers: &Layers) -> Task<'a> {
    let mut experiment = Experiment::load(context, layers, &MemoryPlan::unchecked())?;
    let learner = experiment.build(experiment.config.settings.mode)?.learner;
    let mut job = Job::new(&*learner, &experiment.config.settings)?;
    job.description.extend(experiment.facts(&*learner));
    Ok((learner, job))
}

fn write(model: StoredModel, task: Task, out: &Path) -> Result<()> {
    let learner = task.and_then(|(learner, _)| {
        ensure!(model.fits(&*learner), "its model has other shapes or frozen weights now");
        Ok(learner)
    });
    if let Err(cause) = &learner {
        let content = if model.knows_its_tensors() {
            "the trained tensors, and none that are frozen"
        } else {
            "each table's values end to end, since the run did not store its tensors' names"
        };
        aside(format_args!(
            "warning: the file has {content}. The run's task was not used: {}",
            cause.root_cause()
        ));
    }
    let rounds = model.rounds;
    model.export(learner.as_deref().ok(), out)?;
    say(format_args!(
        "Wrote the model after round {rounds} to {0}. A new run starts from it with --weights {0}",
        out.display()
    ))
}
