//! `worker`.

use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::ArgMatches;
use pruw_datasets::Download;
use pruw_engine::{States, Worker};
use pruw_model::Learner;
use pruw_net::{Cluster, user_range};

use crate::cluster_args::WorkerArgs;
use crate::context::CommandContext;
use crate::output::{aside, unquoted};
use crate::threads::on_threads;
use crate::training::warn_of;
use crate::{Setup, WorkerSetup};

pub fn run(context: &CommandContext, args: &WorkerArgs, matches: &ArgMatches) -> Result<()> {
    context.log();
    let chosen = args.users.as_deref().map(user_range).transpose()?;
    let own_flags = context.flags.given(matches)?;
    // The task is made only once the coordinator answers, which may take long.
    for (key, path) in own_flags.iter().filter(|(key, _)| context.flags.is_path(key)) {
        if path
            .as_str()
            .is_some_and(|path| !Path::new(path).exists() && Download::named(path).is_none())
        {
            aside(format_args!("warning: {key}: there is no {}", unquoted(path)));
        }
    }
    let cluster = Cluster::load(&args.file.cluster)?;
    on_threads(args.threads, || {
        let wait = Duration::from_secs(args.wait.into());
        // On a guarded cluster each certificate has users of its own, so all that are here are needed.
        let mut certificates = Vec::from_iter(args.certificate);
        if certificates.is_empty() && cluster.policy().is_some() {
            certificates = cluster.own_writers();
        }
        if certificates.is_empty() {
            certificates.push(0);
        }
        let first_states = args
            .first_states
            .as_deref()
            .map(|folder| States::load_of_worker(folder, None))
            .transpose()?;
        let mut worker = Worker::connect_all(&cluster, &certificates, wait)?
            .with_first_states(&first_states.unwrap_or_default());
        if let Some(folder) = &args.state {
            worker = worker.with_state_folder(folder);
        }
        warn_of(
            "this worker",
            worker.serve(|job| prepare(context, job, chosen.clone(), &own_flags))?,
        );
        aside("the run is over");
        Ok(())
    })
}

/// The learner and the users for the worker's present job.
fn prepare<'a>(
    context: &CommandContext<'a>,
    worker: &Worker,
    chosen: Option<Range<usize>>,
    own_flags: &toml::Table,
) -> Result<(Box<dyn Learner + 'a>, Range<usize>)> {
    let users = match chosen {
        Some(users) => users,
        None => worker.allowed_users()?,
    };
    ensure!(
        !users.is_empty(),
        "its certificate may run none of the run's {} users",
        worker.users()
    );
    let last = worker.users().saturating_sub(1);
    ensure!(users.end <= worker.users(), "the run has users 0 to {last} only");

    let mut facts = worker.description().clone();
    facts.entry("users".into()).or_insert(worker.users().to_string());
    let mut flags = context.flags.values_in(&facts);
    flags.extend(own_flags.clone());
    let part = WorkerSetup {
        users: users.clone(),
        own_flags: own_flags.keys().cloned().collect(),
        facts: worker.description().clone(),
        state_folder: worker.state_folder().into(),
    };
    let mut setup = Setup::new(worker.settings());
    setup.worker = Some(part);
    setup.is_for_stored_run = true;
    let learner = context.program.build(&context.flags.parse(&flags)?, &mut setup)?.learner;
    for note in &setup.notes {
        aside(note);
    }
    context.introduce(&*learner)?;
    aside(format_args!("running users {} to {}", users.start, users.end - 1));
    Ok((learner, users))
}
