//! Runs that began on data which an earlier release read or made in another way.

use std::path::Path;

use anyhow::Result;
use pruw::Setup;
use pruw::datasets::{
    Dataset, RatingFile, RatingGenerator, RatingReadOptions, Ratings, ReadOptions,
};
use pruw::tasks::{RatingOptions, RatingTask};

use crate::flags::Flags;

/// Whether the run that the task must go with has the `ratings` task of version 0.1.1.
pub fn has_first_ratings_task(setup: &Setup) -> bool {
    setup.earlier.is_some_and(|facts| {
        facts.get("task").is_some_and(|task| task == "ratings") && !facts.contains_key("decay")
    })
}

/// That task, on the ratings as that version read or made them.
pub fn first_ratings_task(flags: &Flags, setup: &mut Setup) -> Result<RatingTask> {
    let mut options = RatingOptions::default();
    options.dimension = flags.dimension.unwrap_or(options.dimension);
    options.visits = flags.visits.unwrap_or(options.visits);
    options.seed = setup.settings.seed;
    setup.warn(
        "this run began with version 0.1.1, whose recommender learns little but biases. It goes on \
         that way: start a new run for a better one",
    );
    setup.caption("ratings");
    if let Some(path) = &flags.data {
        return Ok(RatingTask::new(ratings_as_first_read(path, setup)?, &options)?);
    }
    let users = flags.users.unwrap_or(1000);
    let generator = RatingGenerator::new(flags.submodels.unwrap_or(10_000), options.seed)?;
    let tested = setup.earlier.and_then(|facts| facts.get("tested_users")?.parse().ok());
    let task = RatingTask::new(generator.first_users(tested.unwrap_or(users))?, &options)?;
    Ok(if tested.is_some() { task.with_further_users(users, generator) } else { task })
}

fn ratings_as_first_read(path: &Path, setup: &mut Setup) -> Result<Ratings> {
    let today = RatingFile::load(path, &RatingReadOptions::default()).map(|file| file.ratings);
    // If that version cannot read it either, today's reading says what has happened to the file.
    let Some(first) = Ratings::load_as_version_1(path) else { return Ok(today?) };
    if !today.is_ok_and(|today| today == first) {
        setup.warn(misreading("0.1.1", path));
    }
    Ok(first)
}

/// The data at `path` as an earlier release read it, with a warning, if that is what the run began on.
pub fn misread_again(
    path: &Path,
    options: &ReadOptions,
    seed: u64,
    is_data_of_run: impl Fn(&Dataset) -> bool,
) -> Option<Dataset> {
    type Load = fn(&Path, &ReadOptions) -> Option<Dataset>;
    let readings: [(&str, Load); 2] =
        [("0.1.0", Dataset::load_as_version_1), ("0.1.1", Dataset::load_with_cut_pictures)];
    for (version, load) in readings {
        let data = load(path, options).and_then(|data| data.with_test_part(seed).ok());
        if let Some(mut data) = data.filter(&is_data_of_run) {
            data.warnings.push(misreading(version, path));
            return Some(data);
        }
    }
    None
}

fn misreading(version: &str, path: &Path) -> String {
    format!(
        "this run began with version {version}, which misread {}. It goes on with that reading: see \
         `pruw data inspect`, and start a new run for the right one",
        path.display()
    )
}
