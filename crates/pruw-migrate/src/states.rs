//! Users' states as version 0.1.1 stored them: a folder for each user, with a file for each round.

use std::fs;
use std::path::Path;

use pruw_files::{Envelope, Fault};

const ENVELOPE: Envelope = Envelope { magic: b"PRUWUSER", version: 1, checks_prefix: false };
/// So many users are moved at once.
const BATCH: usize = 10_000;

/// A user's last states, each after the round in which it was kept. The latest is first.
pub type DatedStates = Vec<(usize, Vec<u8>)>;

/// Whether `folder` has any user's folder.
pub fn has_user_folders(folder: &Path) -> bool {
    numbers_in(folder).is_ok_and(|users| !users.is_empty())
}

/// Gives the states in users' folders to `keep`, and removes each folder once it is kept. One that is
/// damaged stays, and is named after all others have been moved.
pub fn user_folders(
    folder: &Path,
    keep: impl Fn(Vec<(usize, DatedStates)>) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let mut damage = Ok(());
    for users in numbers_in(folder)?.chunks(BATCH) {
        let mut sound = Vec::new();
        for &user in users {
            match last_states(&folder.join(user.to_string())) {
                Ok(states) if states.is_empty() => {}
                Ok(states) => sound.push((user, states)),
                Err(fault) => damage = Err(fault),
            }
        }
        let moved: Vec<usize> = sound.iter().map(|(user, _)| *user).collect();
        keep(sound)?;
        for user in moved {
            fs::remove_dir_all(folder.join(user.to_string()))?;
        }
    }
    damage
}

/// Only damage to the latest is an error.
fn last_states(folder: &Path) -> Result<DatedStates, Fault> {
    let mut states = Vec::new();
    for round in numbers_in(folder)?.into_iter().rev().take(2) {
        let path = folder.join(round.to_string());
        match ENVELOPE.open(&fs::read(&path)?) {
            Some(state) => states.push((round, state)),
            None if states.is_empty() => {
                let remedy = "restore it, or remove its folder to let that user start afresh";
                return Err(Fault::Unusable(format!(
                    "{} does not match its checksum: {remedy}",
                    path.display()
                )));
            }
            None => {}
        }
    }
    Ok(states)
}

/// The names in `folder` that are numbers, ascending.
fn numbers_in(folder: &Path) -> Result<Vec<usize>, Fault> {
    let mut numbers = Vec::new();
    for entry in fs::read_dir(folder)? {
        numbers.extend(entry?.file_name().to_string_lossy().parse::<usize>());
    }
    numbers.sort_unstable();
    Ok(numbers)
}
