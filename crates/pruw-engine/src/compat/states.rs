//! Users' states as version 0.1.1 stored them: a folder for each user, with a file for each round.

use std::path::Path;
use std::{fs, io};

use crate::saved::envelope::Envelope;

const ENVELOPE: Envelope = Envelope { magic: b"PRUWUSER", version: 1, checks_prefix: false };

/// A state with the round in which it was kept.
pub(crate) type Dated = (usize, Vec<u8>);

/// The folder that holds them.
pub(crate) struct UserFolders<'a>(pub(crate) &'a Path);

impl UserFolders<'_> {
    pub(crate) fn users(&self) -> io::Result<Vec<usize>> {
        numbers_in(self.0)
    }

    pub(crate) fn has(&self, user: usize) -> bool {
        self.0.join(user.to_string()).exists()
    }

    /// The last two states of `user`, the latest first. Only damage to that one is an error.
    pub(crate) fn read(&self, user: usize) -> io::Result<Vec<Dated>> {
        let folder = self.0.join(user.to_string());
        let mut rounds = numbers_in(&folder)?;
        rounds.sort_unstable();
        let mut states = Vec::new();
        for &round in rounds.iter().rev().take(2) {
            match ENVELOPE.open(&fs::read(folder.join(round.to_string()))?) {
                Some(state) => states.push((round, state)),
                None if states.is_empty() => {
                    let problem = format!("the file {user}/{round} does not match its checksum");
                    return Err(io::Error::new(io::ErrorKind::InvalidData, problem));
                }
                None => {}
            }
        }
        Ok(states)
    }

    pub(crate) fn remove(&self, user: usize) {
        // What stays is only taken in again, and loses against any later state.
        let _ = fs::remove_dir_all(self.0.join(user.to_string()));
    }
}

/// The names in `folder` that are numbers. A folder that is not there has none.
fn numbers_in(folder: &Path) -> io::Result<Vec<usize>> {
    let entries = match fs::read_dir(folder) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?,
    };
    let mut numbers = Vec::new();
    for entry in entries {
        if let Ok(number) = entry?.file_name().to_string_lossy().parse() {
            numbers.push(number);
        }
    }
    Ok(numbers)
}
