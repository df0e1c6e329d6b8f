//! Refusing flags that would have no effect. A config file may have such keys, since it serves several commands.

use anyhow::{Result, bail};
use clap::ArgMatches;
use clap::parser::ValueSource;
use pruw_model::Settings;

/// Fails if any of the flags with these `keys` was given. The `reason` follows the flag's name.
pub fn refuse(matches: &ArgMatches, keys: &[&str], reason: &str) -> Result<()> {
    for key in keys {
        if matches.try_contains_id(key).is_ok()
            && matches.value_source(key) == Some(ValueSource::CommandLine)
        {
            bail!("--{} {reason}", key.replace('_', "-"));
        }
    }
    Ok(())
}

pub fn in_one_mode(matches: &ArgMatches) -> Result<()> {
    refuse(matches, &["modes"], "is for `compare` and `sweep`: choose one mode with --mode")
}

pub fn in_several_modes(matches: &ArgMatches) -> Result<()> {
    refuse(matches, &["mode"], "is for `train`: list the modes with --modes")
}

/// Fails for flags that only matter with others that these `settings` lack.
pub fn under(settings: &Settings, matches: &ArgMatches) -> Result<()> {
    if !settings.has_fleet() {
        refuse(matches, &["round_seconds", "over_selection"], "is for --devices or --online")?;
    }
    if !settings.devices {
        refuse(matches, &["https"], "is for --devices")?;
    }
    if settings.garbage_rate == 0.0 {
        refuse(matches, &["garbage_pairs"], "needs a --garbage-rate")?;
    }
    Ok(())
}
