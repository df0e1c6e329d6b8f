//! The built-in task on ratings, from its flags.

use anyhow::{Result, ensure};
use pruw::Setup;
use pruw::datasets::{Ratings, ReadOptions};
use pruw::tasks::{RatingOptions, RatingTask};

use crate::flags::Flags;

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

    let data = match &flags.data {
        Some(path) => {
            let (data, note) = Ratings::load_with_note(path)?;
            setup.note(note);
            data
        }
        None => Ratings::generated(
            flags.users.unwrap_or(1000),
            flags.submodels.unwrap_or(10_000),
            options.seed,
        )?,
    };
    if let (Some(_), Some(facts)) = (&setup.worker, setup.earlier) {
        ensure!(
            facts.get("data_sha256") == Some(&data.sha256()),
            "a worker needs the coordinator's ratings, which number the users and items"
        );
    }
    for (key, given, found) in
        [("users", flags.users, data.users), ("submodels", flags.submodels, data.items)]
    {
        ensure!(
            given.is_none_or(|given| given == found),
            "`{key}` must be the file's {found}, or left out"
        );
        setup.settle(key, found);
    }
    setup.settle("dimension", options.dimension);
    setup.settle("visits", options.visits);
    let origin = if flags.data.is_some() { "" } else { " generated" };
    setup.caption(format_args!("ratings on {}{origin} ratings", data.ratings.len()));
    Ok(RatingTask::new(data, &options)?)
}
