//! Runs that began on data which an earlier release read or made in another way.

use std::path::Path;

use pruw::Setup;
use pruw::datasets::{Dataset, ReadOptions};

/// Whether the run began with version 0.1.1, which made the ratings of all its `users` at once however
/// many they were.
pub fn made_all_ratings_at_once(users: usize, setup: &Setup) -> bool {
    setup.earlier.is_some_and(|facts| {
        facts.get("users") == Some(&users.to_string()) && !facts.contains_key("tested_users")
    })
}

/// The data at `path` as that release read it, with a warning, if that is what the run began on.
pub fn misread_again(
    path: &Path,
    options: &ReadOptions,
    seed: u64,
    is_data_of_run: impl Fn(&Dataset) -> bool,
) -> Option<Dataset> {
    let mut data = Dataset::load_as_version_1(path, options)?.with_test_part(seed).ok()?;
    if !is_data_of_run(&data) {
        return None;
    }
    data.warnings.push(format!(
        "this run began with version 0.1.0, which misread {}. It goes on with that reading: see \
         `pruw data inspect`, and start a new run for the right one",
        path.display()
    ));
    Some(data)
}
