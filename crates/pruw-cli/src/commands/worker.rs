//! `pruw worker`.

use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use pruw::Worker;
use pruw::net::Cluster;
use pruw::tasks::{ImageOptions, ImageTask};

use crate::args::WorkerArgs;
use crate::config::use_threads;
use crate::experiment::{load_data, warn_of};
use crate::output::aside;

fn range(text: &str) -> Option<Range<usize>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let users = first.trim().parse().ok()?..last.trim().parse::<usize>().ok()?.checked_add(1)?;
    Some(users).filter(|users| !users.is_empty())
}

pub fn run(args: &WorkerArgs) -> Result<()> {
    use_threads(args.threads)?;
    let parse = |text: &str| {
        range(text).with_context(|| format!("`{text}` is not a range of users such as 0-49"))
    };
    let chosen = args.users.as_deref().map(parse).transpose()?;
    let columns = &args.columns;
    let own = |path| {
        load_data(Some(path), columns.label_column.as_deref(), columns.user_column.as_deref())
    };
    let own = args.data.as_deref().map(own).transpose()?;

    let cluster = Cluster::load(&args.file.cluster)?;
    let worker =
        Worker::connect(&cluster, args.certificate, Duration::from_secs(args.wait.into()))?;
    let users = chosen.unwrap_or(0..worker.users());
    ensure!(
        users.end <= worker.users(),
        "the run has users 0 to {} only",
        worker.users().saturating_sub(1)
    );
    let fact = |name: &str| worker.description().get(name).map(String::as_str);
    let needed = |name: &str| {
        fact(name).context("the coordinator runs a task of its own, which needs its own worker")
    };

    let mut options = ImageOptions::new(serde_json::from_value(needed("task")?.into())?);
    options.users = worker.users();
    options.seed = worker.settings().seed;
    options.submodels = Some(needed("submodels")?.parse()?);
    options.split = Some(needed("split")?.parse()?);
    let data = match own.clone() {
        Some(data) => data,
        None => load_data(
            fact("data_path").map(Path::new),
            fact("label_column"),
            fact("user_column"),
        )
        .context("cannot load the coordinator's data; give this worker its own with --data")?,
    };
    data.notes.iter().for_each(|note| aside(format_args!("note: {note}")));
    let as_coordinator = data
        .with_test_part(options.seed)
        .ok()
        .filter(|data| Some(&data.sha256()[..]) == fact("data_sha256"));
    let data = match (as_coordinator, own) {
        (Some(data), _) => data,
        (None, own) => {
            let own = own.context(
                "the data at the coordinator's path differs here; to use it, pass --data",
            )?;
            options.holders = Some(users.clone());
            own.with_classes(&serde_json::from_str::<Vec<String>>(needed("classes")?)?)?
        }
    };

    let task = ImageTask::new(data, &options)?;
    aside(format_args!("running users {} to {}", users.start, users.end - 1));
    warn_of("this worker", worker.serve(&task, users)?);
    aside("the run is over");
    Ok(())
}
