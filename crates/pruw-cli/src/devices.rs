//! The built-in recommender with real devices: a coordinator has the items' names, and a device its own ratings.

use std::collections::HashSet;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use pruw::Setup;
use pruw::datasets::{RatingFile, RatingReadOptions, read_item_names};
use pruw::tasks::{Recommender, RecommenderOptions};
use pruw_lab::output::aside;

use crate::flags::Flags;

const EXPECTED_DEVICES: usize = 1000;
const LEAST_SPARE_ROWS: usize = 16;
/// A file that has changed more lately than this may be half written.
const SETTLING_TIME: Duration = Duration::from_secs(1);

pub fn recommender(
    flags: &Flags,
    mut reading: RatingReadOptions,
    options: &RecommenderOptions,
    setup: &mut Setup,
) -> Result<Recommender> {
    let devices = flags.users.unwrap_or(EXPECTED_DEVICES);
    let Some(own) = &setup.device else { return of_coordinator(flags, devices, options, setup) };
    let path = flags.data.as_ref().context("a device needs its own ratings: give --data FILE")?;
    reading.of_one_user = true;
    let file = RatingFile::load(path, &reading)?;
    let names = own.card.names_in("submodels");
    let rows = flags.submodels.context("the run does not say how many rows it has")?;
    let ratings =
        file.ratings.ratings.iter().map(|rating| (&file.item_names[rating.item][..], rating.value));
    let secret = (setup.settings.evaluate_users > 0).then(|| own.secret.seed([0; 4]));
    let task = Recommender::for_devices(names.into(), rows, devices, options)?
        .with_own_ratings(ratings, secret)?;

    let known: HashSet<&String> = names.iter().collect();
    let unknown = file.item_names.iter().filter(|name| !known.contains(name)).count();
    if unknown > 0 {
        setup.note(format_args!(
            "{unknown} of its {} items are not in the model, and are skipped",
            file.item_names.len()
        ));
    }
    file.warnings.iter().for_each(|warning| setup.warn(warning));
    Ok(task)
}

fn of_coordinator(
    flags: &Flags,
    devices: usize,
    options: &RecommenderOptions,
    setup: &mut Setup,
) -> Result<Recommender> {
    ensure!(
        flags.data.is_none(),
        "with --devices the coordinator has no ratings: give --items instead of --data"
    );
    let path =
        flags.items.clone().context("with --devices, give the items' names by --items FILE")?;
    let mut names = read_item_names(&path)?;
    let rows = flags.submodels.unwrap_or(names.len() + (names.len() / 4).max(LEAST_SPARE_ROWS));
    // The run warns of those that find no row.
    names.truncate(rows);
    options.check(rows)?;
    setup.check_memory(rows, options.dimension, options.visits)?;
    setup.settle("submodels", rows);
    setup.caption("ratings on devices");
    let problem = Mutex::default();
    Ok(Recommender::for_devices(names, rows, devices, options)?
        .with_new_names(move || names_now(&path, &problem)))
}

/// A file that cannot be read must not end a run, so the problem is only said, and once.
fn names_now(path: &Path, last_problem: &Mutex<String>) -> Vec<String> {
    let age = path
        .metadata()
        .and_then(|file| file.modified())
        .ok()
        .and_then(|changed| changed.elapsed().ok());
    if age.is_some_and(|age| age < SETTLING_TIME) {
        return Vec::new();
    }
    read_item_names(path).unwrap_or_else(|error| {
        if std::mem::replace(&mut *last_problem.lock(), error.to_string()) != error.to_string() {
            aside(format_args!("warning: no new items are taken: {error}"));
        }
        Vec::new()
    })
}
