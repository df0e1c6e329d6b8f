//! The built-in image tasks, from their flags.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use pruw::datasets::{Dataset, Split};
use pruw::tasks::{ImageOptions, ImageTask, Recipe};
use pruw::{Setup, Task, WorkerSetup};

use crate::source::{self, ReadFlags};

#[derive(Args)]
pub struct Flags {
    /// An autoencoder per class, or an MLP per rotation, which learns at rate 0.1 without clipping
    #[arg(long, ignore_case = true, value_parser = recipes(), default_value = "classes")]
    pub task: Recipe,
    /// The number of rotations in domains; 1 is ordinary FedAvg [default: 4]
    #[arg(long, value_name = "M")]
    submodels: Option<usize>,
    /// IDX, CSV or .npz data, or a fetched set's name [default: the bundled Fashion-MNIST sample]
    #[arg(long, value_name = "PATH")]
    data: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadFlags,
    /// iid, dirichlet:ALPHA, shards:COUNT, class or natural [default: the task's]
    #[arg(long)]
    split: Option<String>,
    /// Users in all [default: 100]
    #[arg(long, value_name = "N")]
    users: Option<usize>,
}

fn recipes() -> impl TypedValueParser<Value = Recipe> {
    PossibleValuesParser::new(["classes", "domains"]).map(|name| {
        if name.eq_ignore_ascii_case("domains") { Recipe::Domains } else { Recipe::Classes }
    })
}

pub fn task(flags: &Flags, setup: &mut Setup) -> Result<ImageTask> {
    let mut options = ImageOptions::new(flags.task);
    options.split = flags.split.as_deref().map(str::parse).transpose()?;
    options.submodels = flags.submodels;
    options.seed = setup.settings.seed;
    let data = match &setup.worker {
        Some(worker) => worker_data(flags, worker, &mut options)?,
        None => {
            source::load(flags.data.as_deref(), &flags.reading)?.with_test_part(options.seed)?
        }
    };
    options.split = options.split.or(data.train.users().map(|_| Split::Natural));
    let named_users = data.train.users().filter(|_| options.split == Some(Split::Natural));
    options.users = flags.users.or(named_users).unwrap_or(options.users);
    options.description.insert("data_sha256".into(), data.sha256());
    for note in &data.notes {
        setup.note(note);
    }
    setup.caption(format_args!("{} on {} images", flags.task, data.train.len()));

    let task = ImageTask::new(data, &options)?;
    let description = task.description();
    setup.settle("users", options.users);
    setup.settle("submodels", &description["submodels"]);
    setup.settle("split", &description["split"]);
    Ok(task)
}

/// The coordinator's data, of which a worker's users get their share, or else its own, which it
/// deals among them.
fn worker_data(flags: &Flags, worker: &WorkerSetup, options: &mut ImageOptions) -> Result<Dataset> {
    let fact = |name: &str| {
        let fact = worker.description.get(name);
        fact.context("the coordinator runs a task of its own, which needs its own worker")
    };
    let classes: Vec<String> = serde_json::from_str(fact("classes")?)?;
    let is_own = |key: &str| worker.own_flags.iter().any(|own| own == key);
    let data = if is_own("data") {
        // The coordinator's columns are those of another file.
        let mut reading = flags.reading.clone();
        reading.label_column.take_if(|_| !is_own("label_column"));
        reading.user_column.take_if(|_| !is_own("user_column"));
        source::load(flags.data.as_deref(), &reading)?
    } else {
        source::load(flags.data.as_deref(), &flags.reading)
            .context("cannot load the coordinator's data; give this worker its own with --data")?
    };
    if let Ok(divided) = data.clone().with_test_part(options.seed)
        && Some(&divided.sha256()) == worker.description.get("data_sha256")
    {
        return Ok(divided);
    }
    anyhow::ensure!(
        is_own("data"),
        "the data at the coordinator's path differs here; to use it, pass --data"
    );
    options.holders = Some(worker.users.clone());
    Ok(data.with_classes(&classes)?)
}
