//! The built-in image tasks, from their flags.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use pruw::datasets::{Dataset, Split};
use pruw::tasks::{ImageOptions, ImageTask};
use pruw::{Setup, Task, WorkerSetup};

use crate::flags::Flags;
use crate::source;
use crate::source::ReadFlags;

/// The fact that tells workers how the coordinator read its data.
const CONVENTION: &str = "pruw.convention";

pub fn task(flags: &Flags, setup: &mut Setup) -> Result<ImageTask> {
    ensure!(
        flags.dimension.or(flags.visits).is_none(),
        "`dimension` and `visits` are for --task ratings"
    );
    ensure!(
        flags.decay.or(flags.user_rate).is_none() && !flags.rating_reading.is_given(),
        "`decay`, `user_rate`, `feedback`, `unrated`, `layout`, `holdout`, `test_data` and the columns of items, \
         ratings and times are for --task ratings"
    );
    ensure!(
        !setup.settings.devices && flags.items.is_none() && flags.rating_range.is_none(),
        "`devices`, `items` and `rating_range` are for --task ratings"
    );
    let mut options = ImageOptions::new(flags.recipe());
    options.split = flags.split.as_deref().map(str::parse).transpose()?;
    options.network = flags.model.unwrap_or_default();
    options.submodels = flags.submodels;
    options.seed = setup.settings.seed;
    let data = match &setup.worker {
        Some(worker) => worker_data(flags, worker, &mut options)?,
        None => data_of_run(flags, options.seed)?,
    };
    options.split = options.split.or(data.train.users().map(|_| Split::Natural));
    let named_users = if options.split == Some(Split::Natural) { data.train.users() } else { None };
    options.users = flags.users.or(named_users).unwrap_or(options.users);
    options.description.insert("data_sha256".into(), data.sha256());
    options.description.insert(CONVENTION.into(), serde_json::to_string(&data.convention)?);
    if data.test.is_empty() && setup.settings.evaluate_users > 0 {
        setup.warn("this worker's own data has no test part, so its users measure nothing");
    }
    for note in &data.notes {
        setup.note(note);
    }
    for warning in &data.warnings {
        setup.warn(warning);
    }
    setup.caption(format_args!("{} on {} images", flags.recipe(), data.train.len()));

    let task = ImageTask::new(data, &options)?;
    let (submodels, len) = task.least_size();
    setup.check_memory(submodels, len, 1)?;
    let description = task.description();
    setup.settle("users", options.users);
    setup.settle("submodels", &description["submodels"]);
    setup.settle("split", &description["split"]);
    Ok(task)
}

fn is_data_of(facts: &BTreeMap<String, String>, data: &Dataset) -> bool {
    let classes =
        facts.get("classes").and_then(|json| serde_json::from_str::<Vec<String>>(json).ok());
    classes.as_ref() == Some(&data.classes) && facts.get("data_sha256") == Some(&data.sha256())
}

/// The data that the coordinator reads, with its test part.
fn data_of_run(flags: &Flags, seed: u64) -> Result<Dataset> {
    Ok(source::load(flags.data.as_deref(), &flags.reading.options()?)?.with_test_part(seed)?)
}

/// The coordinator's data, of which a worker's users get their share, or else its own, which it
/// deals among them.
fn worker_data(flags: &Flags, worker: &WorkerSetup, options: &mut ImageOptions) -> Result<Dataset> {
    let facts = &worker.facts;
    let classes = facts.get("classes");
    let classes =
        classes.context("the coordinator runs a task of its own, which needs its own worker")?;
    let is_own = |key: &str| worker.own_flags.iter().any(|own| own == key);
    let shared = data_of_run(flags, options.seed);
    if !is_own("data") {
        let data = shared
            .context("cannot load the coordinator's data; give this worker its own with --data")?;
        ensure!(
            is_data_of(facts, &data),
            "the data at the coordinator's path differs here; to use it, pass --data"
        );
        return Ok(data);
    }
    if let Some(data) = shared.ok().filter(|data| is_data_of(facts, data)) {
        return Ok(data);
    }

    // The coordinator's flags are for another file; its convention says what they came to.
    let own = |key: &str, value: &Option<String>| if is_own(key) { value.clone() } else { None };
    let given = &flags.reading;
    let reading = ReadFlags {
        label_column: own("label_column", &given.label_column),
        user_column: own("user_column", &given.user_column),
        ignore_columns: if is_own("ignore_columns") {
            given.ignore_columns.clone()
        } else {
            Vec::new()
        },
        scale: own("scale", &given.scale),
        label_case: own("label_case", &given.label_case),
    };
    let mut reading = reading.options()?;
    reading.like = facts.get(CONVENTION).map(|json| serde_json::from_str(json)).transpose()?;
    let data = source::load(flags.data.as_deref(), &reading)?;
    if let Some(data) =
        data.clone().with_test_part(options.seed).ok().filter(|data| is_data_of(facts, data))
    {
        return Ok(data);
    }
    options.holders = Some(worker.users.clone());
    options.secret = Some(worker.secret()?);
    Ok(data.with_classes(&serde_json::from_str::<Vec<String>>(classes)?)?)
}
