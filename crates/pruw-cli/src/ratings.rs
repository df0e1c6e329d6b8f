//! The built-in task on ratings, from its flags.

use std::path::Path;

use anyhow::{Result, ensure};
use pruw::datasets::{RatingGenerator, Ratings, ReadOptions};
use pruw::tasks::{RatingOptions, RatingTask};
use pruw::{Setup, Task};

use crate::compat;
use crate::flags::Flags;

/// Up to so many users, all generated ratings are made at once. That takes 6 kB for each.
const MOST_USERS_AT_ONCE: usize = 50_000;
/// In a larger run, so many users are made at once, and the model is measured on them.
const TESTED_USERS: usize = 10_000;

pub fn task(flags: &Flags, setup: &mut Setup) -> Result<RatingTask> {
    ensure!(
        flags.split.is_none() && flags.reading.options()? == ReadOptions::default(),
        "--task ratings takes no split, scale or column flags: name the file's columns user, item and rating"
    );
    ensure!(flags.model.is_none(), "`model` is for --task domains");
    let mut options = RatingOptions::default();
    options.dimension = flags.dimension.unwrap_or(options.dimension);
    options.visits = flags.visits.unwrap_or(options.visits);
    options.seed = setup.settings.seed;

    setup.settle("dimension", options.dimension);
    setup.settle("visits", options.visits);

    let task = match &flags.data {
        Some(path) => from_file(path, flags, &options, setup)?,
        None => generated(flags, &options, setup)?,
    };
    ensure!(
        setup.worker.is_none() || has_data_of_run(&task, setup),
        "a worker needs the coordinator's ratings, which number the users and items"
    );
    setup.settle("users", task.users());
    Ok(task)
}

/// Whether the `task` has the ratings of the run that it must go with, if there is one.
fn has_data_of_run(task: &RatingTask, setup: &Setup) -> bool {
    let own = task.description();
    setup.earlier.is_none_or(|facts| facts.get("data_sha256") == own.get("data_sha256"))
}

fn from_file(
    path: &Path,
    flags: &Flags,
    options: &RatingOptions,
    setup: &mut Setup,
) -> Result<RatingTask> {
    let (data, note) = Ratings::load_with_note(path)?;
    setup.note(note);
    for (key, given, found) in
        [("users", flags.users, data.users), ("submodels", flags.submodels, data.items)]
    {
        ensure!(
            given.is_none_or(|given| given == found),
            "`{key}` must be the file's {found}, or left out"
        );
    }
    options.check(data.items)?;
    setup.check_memory(data.items, options.dimension, options.visits)?;
    setup.settle("submodels", data.items);
    setup.caption(format_args!("ratings on {} ratings", data.ratings.len()));
    Ok(RatingTask::new(data, options)?)
}

fn generated(flags: &Flags, options: &RatingOptions, setup: &mut Setup) -> Result<RatingTask> {
    let users = flags.users.unwrap_or(1000);
    let items = flags.submodels.unwrap_or(10_000);
    RatingGenerator::check(users, items)?;
    options.check(items)?;
    setup.check_memory(items, options.dimension, options.visits)?;
    setup.settle("submodels", items);

    if users > MOST_USERS_AT_ONCE && !compat::made_all_ratings_at_once(users, setup) {
        let generator = RatingGenerator::new(items, options.seed)?;
        let tested = RatingTask::new(generator.first_users(TESTED_USERS)?, options)?;
        setup.note(format_args!("the errors are those of the first {TESTED_USERS} users"));
        setup.caption("ratings that are generated as users train");
        return Ok(tested.with_further_users(users, generator));
    }
    let data = Ratings::generated(users, items, options.seed)?;
    setup.caption(format_args!("ratings on {} generated ratings", data.ratings.len()));
    Ok(RatingTask::new(data, options)?)
}
