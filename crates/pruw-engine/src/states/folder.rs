//! Users' states on disk.

use std::path::{Path, PathBuf};
use std::{fs, io};

use pruw_net::Cluster;
use pruw_protocol::Id;

use super::held::State;
use crate::saved::envelope::Envelope;
use crate::saved::memory::MemoryFolder;
use crate::{Error, States};

const ENVELOPE: Envelope = Envelope { magic: b"PRUWUSER", version: 1, checks_prefix: false };

/// Where state folders are by default.
pub(crate) fn root_beside(cluster: &Cluster) -> PathBuf {
    cluster.path().with_file_name("state")
}

/// The states of one model's users on disk, as files `USER/ROUND`.
///
/// A state is written before its round commits, and the round may then be played again. So the
/// state that it started from stays too, and each round starts from the latest before it.
pub(crate) struct StateFolder(PathBuf);

impl StateFolder {
    /// The folder under `root` for the stored model `instance`.
    pub(crate) fn new(root: &Path, instance: Id) -> Self {
        Self(root.join(format!("{:032x}", u128::from_be_bytes(instance.into()))))
    }

    pub(crate) fn of_coordinator(&self) -> MemoryFolder {
        MemoryFolder(self.0.join("coordinator"))
    }

    /// The state with which `user` begins `round`.
    pub(crate) fn before(&self, user: usize, round: usize) -> Result<Option<State>, Error> {
        let folder = self.0.join(user.to_string());
        let Some(latest) = numbers_in(&folder)?.into_iter().filter(|&kept| kept < round).max()
        else {
            return Ok(None);
        };
        let path = folder.join(latest.to_string());
        let bytes = fs::read(&path).map_err(Error::io(&path))?;
        match ENVELOPE.open(&bytes) {
            Some(state) => Ok(Some(state.into())),
            None => Err(Error::file(&path, "the user's state is damaged, or of a later version")),
        }
    }

    /// The states with which all users begin `round`.
    pub(crate) fn all_before(&self, round: usize) -> Result<States, Error> {
        let mut states = States::default();
        for user in numbers_in(&self.0)? {
            if let Some(state) = self.before(user, round)? {
                states.0.insert(user, state);
            }
        }
        Ok(states)
    }

    /// Stores what each user has `kept` in `round`, readable by the owner only.
    pub(crate) fn keep(&self, round: usize, kept: &[(usize, State)]) -> Result<(), Error> {
        for (user, state) in kept {
            let folder = self.0.join(user.to_string());
            let path = folder.join(round.to_string());
            write(&folder, &path, state).map_err(Error::io(&path))?;
            let mut earlier = numbers_in(&folder)?;
            earlier.retain(|&kept| kept < round);
            earlier.sort_unstable();
            earlier.pop();
            for outdated in earlier {
                // Another worker with this folder may have been quicker.
                let _ = fs::remove_file(folder.join(outdated.to_string()));
            }
        }
        Ok(())
    }
}

/// Writes a state whole or not at all. Workers that share the folder never see half of one.
fn write(folder: &Path, path: &Path, state: &[u8]) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    ENVELOPE.write(&mut file, state)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}

/// The names in `folder` that are numbers. A folder that is not there has none.
fn numbers_in(folder: &Path) -> Result<Vec<usize>, Error> {
    let entries = match fs::read_dir(folder) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.map_err(Error::io(folder))?,
    };
    let mut numbers = Vec::new();
    for entry in entries {
        let name = entry.map_err(Error::io(folder))?.file_name();
        if let Ok(number) = name.to_string_lossy().parse() {
            numbers.push(number);
        }
    }
    Ok(numbers)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::states::held::decode;

    /// A version 1 file that holds the number 7.
    const STORED: &[u8] = b"PRUWUSER\x01\0\0\0\x07\x2e\x7a\x66\x4c";

    #[test]
    fn a_round_that_is_played_again_starts_from_the_same_state() {
        let root = tempfile::tempdir().unwrap();
        let folder = StateFolder::new(root.path(), Id::default());
        let before = |round| folder.before(5, round).unwrap().map(|state| decode::<u8>(&state));
        for (round, value) in [(2, 1), (4, 2), (9, 3), (9, 7)] {
            folder.keep(round, &[(5, [value].into())]).unwrap();
        }
        assert_eq!([before(9), before(10)], [Some(2), Some(7)]);
        assert_eq!(numbers_in(&folder.0.join("5")).unwrap().len(), 2);

        let path = folder.0.join("5/9");
        assert_eq!(fs::read(&path).unwrap(), STORED);
        fs::write(&path, &STORED[..STORED.len() - 1]).unwrap();
        assert!(folder.before(5, 10).unwrap_err().to_string().contains("damaged"));
    }
}
