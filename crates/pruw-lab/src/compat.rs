//! Programs, run folders and clusters from earlier releases, which had fewer settings.

use anyhow::{Result, anyhow};
use pruw_model::Settings;
use pruw_plan::Scheme;
use toml::Table;

use crate::config::settings_table;

/// The settings that an earlier `config.toml` may lack, although they have a value today even
/// while they are off.
const LATER_KEYS: [&str; 8] = [
    "buckets",
    "team_size",
    "min_writers",
    "schedule",
    "warmup",
    "liars",
    "malformed_rate",
    "weighting",
];

/// Whether `key` is missing from the `stored` config only because that is older than the key, and it
/// is off `now` too.
pub fn is_still_off(key: &str, stored: &Table, now: &Table) -> Result<bool> {
    let off = settings_table(&Settings::default())?;
    Ok(LATER_KEYS.contains(&key) && !stored.contains_key(key) && now.get(key) == off.get(key))
}

/// How `config.toml` names the `scheme`. Version 0.1.0 had only the direct one, and no name for it.
pub fn recorded_scheme(scheme: Scheme) -> Option<Scheme> {
    (scheme != Scheme::Direct).then_some(scheme)
}

/// The error for a cluster's run that has `done` rounds, and does not say how many it was to have.
pub fn rounds_not_stored(done: usize) -> anyhow::Error {
    anyhow!(
        "the cluster's run is at round {done}, and version 0.1.0 did not store how many it was to \
         have: give --rounds"
    )
}
