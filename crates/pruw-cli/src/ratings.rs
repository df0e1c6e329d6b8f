//! The built-in task on ratings, from its flags.

use std::path::Path;

use anyhow::Context;
use anyhow::{Result, ensure};
use pruw::datasets::{Feedback, Holdout, RatingFile, RatingGenerator, RatingReadOptions};
use pruw::tasks::{Recommender, RecommenderOptions};
use pruw::{Setup, Task};

use crate::devices;
use crate::flags::Flags;

/// Up to so many users, all generated ratings are made at once. That takes 6 kB for each.
const MOST_USERS_AT_ONCE: usize = 50_000;
/// In a larger run, so many users are made at once, and the model is measured on them.
const TESTED_USERS: usize = 10_000;

pub fn task(flags: &Flags, setup: &mut Setup) -> Result<Recommender> {
    ensure!(flags.split.is_none(), "--task ratings takes no split: each user has its own ratings");
    ensure!(flags.model.is_none(), "`model` is for --task domains");
    ensure!(flags.items.is_none() || setup.settings.devices, "--items is for --devices");
    let task = recommender(flags, setup)?;
    let own_facts = task.description();
    let has_data_of_run = setup.worker.as_ref().is_none_or(|worker| {
        ["data_sha256", "test_data_sha256"]
            .iter()
            .all(|&hash| worker.facts.get(hash) == own_facts.get(hash))
    });
    ensure!(
        has_data_of_run,
        "a worker needs the coordinator's ratings, which number the users and items"
    );
    setup.settle("users", task.users());
    Ok(task)
}

fn recommender(flags: &Flags, setup: &mut Setup) -> Result<Recommender> {
    let mut reading = flags.rating_reading.options(&flags.reading)?;
    let mut options = RecommenderOptions::default();
    options.feedback = reading.feedback;
    options.dimension = flags.dimension.unwrap_or(options.dimension);
    options.visits = flags.visits.unwrap_or(options.visits);
    options.decay = flags.decay.unwrap_or(options.decay);
    options.user_rate = flags.user_rate.unwrap_or(options.user_rate);
    options.seed = setup.settings.seed;
    options.range = flags.rating_range.as_deref().map(range_in).transpose()?;

    setup.settle("feedback", options.feedback);
    setup.settle("dimension", options.dimension);
    setup.settle("visits", options.visits);
    if options.feedback == Feedback::Explicit {
        setup.settle("decay", options.decay);
        setup.settle("user_rate", options.user_rate);
    } else if !setup.is_for_stored_run {
        let is_given = flags.decay.or(flags.user_rate).is_some() || options.range.is_some();
        ensure!(
            !is_given,
            "`decay`, `user_rate` and `rating_range` are for explicit ratings, and not for clicks"
        );
    }

    if setup.settings.devices {
        ensure!(
            reading.holdout == Holdout::Random,
            "`holdout` and `test_data` are not for devices, which hold out their own"
        );
        return devices::recommender(flags, reading, &options, setup);
    }
    let task = match &flags.data {
        Some(path) => {
            reading.accepts_doubts = setup.is_for_stored_run;
            from_file(path, &reading, flags, &options, setup)?
        }
        None => {
            let mut without_file = RatingReadOptions::default();
            without_file.feedback = reading.feedback;
            ensure!(
                reading == without_file,
                "`unrated`, `layout`, `holdout`, `test_data` and the flags for columns need --data"
            );
            generated(flags, &options, setup)?
        }
    };
    if let Some(limit) = task.limit_of_evaluation() {
        setup.note(limit);
    }
    Ok(task)
}

fn from_file(
    path: &Path,
    reading: &RatingReadOptions,
    flags: &Flags,
    options: &RecommenderOptions,
    setup: &mut Setup,
) -> Result<Recommender> {
    let RatingFile { ratings: data, held_out, item_names, notes, warnings, .. } =
        RatingFile::load(path, reading)?;
    for note in notes {
        setup.note(note);
    }
    for warning in warnings {
        setup.warn(warning);
    }
    for (key, given, found) in
        [("users", flags.users, data.users), ("submodels", flags.submodels, data.items)]
    {
        ensure!(
            given.is_none_or(|given| given == found),
            "`{key}` must be the file's {found}, or left out"
        );
    }
    check_size(data.items, options, setup)?;
    setup.caption(format_args!("ratings on {} {}", data.ratings.len(), noun(options)));
    Ok(Recommender::with_held_out(data, held_out.as_deref(), options)?.with_item_names(item_names))
}

fn generated(
    flags: &Flags,
    options: &RecommenderOptions,
    setup: &mut Setup,
) -> Result<Recommender> {
    let users = flags.users.unwrap_or(1000);
    let items = flags.submodels.unwrap_or(10_000);
    RatingGenerator::check(users, items)?;
    check_size(items, options, setup)?;

    let generator = RatingGenerator::new(items, options.seed)?;
    let has_further_users = users > MOST_USERS_AT_ONCE;
    let mut data = generator.first_users(if has_further_users { TESTED_USERS } else { users })?;
    if options.feedback == Feedback::Implicit {
        data.ratings = RatingGenerator::clicks(data.ratings);
    }
    if has_further_users {
        setup.note(format_args!("the metrics are those of the first {TESTED_USERS} users"));
        setup.caption("ratings that are generated as users train");
        return Ok(Recommender::new(data, options)?.with_further_users(users, generator));
    }
    setup.caption(format_args!("ratings on {} generated {}", data.ratings.len(), noun(options)));
    Ok(Recommender::new(data, options)?)
}

/// Refuses a table of so many `items` before it is made, if it is too large.
fn check_size(items: usize, options: &RecommenderOptions, setup: &mut Setup) -> Result<()> {
    options.check(items)?;
    setup.check_memory(items, options.dimension, options.visits)?;
    setup.settle("submodels", items);
    Ok(())
}

fn noun(options: &RecommenderOptions) -> &'static str {
    if options.feedback == Feedback::Explicit { "ratings" } else { "interactions" }
}

fn range_in(text: &str) -> Result<[f32; 2]> {
    let ends = text
        .split_once(',')
        .and_then(|(least, most)| Some([least.trim().parse().ok()?, most.trim().parse().ok()?]));
    ends.with_context(|| format!("`rating_range` must be two numbers such as 1,5, not `{text}`"))
}
