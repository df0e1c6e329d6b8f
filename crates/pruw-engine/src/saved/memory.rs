//! The files of a cluster's coordinator.

use std::path::PathBuf;
use std::{fs, io};

use pruw_coordinator::{Disk, Ledger, Memory, RoundRecord};
use pruw_field::{Noise, NoiseSource};
use pruw_files::Envelope;
use pruw_model::Error;
use pruw_protocol::Id;

use super::files::write_privately;
use super::history::HistoryFile;
use super::round_log::RoundLog;

const ENVELOPE: Envelope = Envelope { magic: b"PRUWSTEP", version: 2, checks_prefix: false };

/// The memory of a run on a cluster, as files `ROUND-ID`.
///
/// One is written before its round commits, and the commit names its id. So whichever try of a
/// round was decided, the next coordinator finds the memory that goes with it.
pub(crate) struct MemoryFolder(pub(crate) PathBuf);

pub(crate) struct CoordinatorFiles {
    pub(crate) rounds: RoundLog,
    pub(crate) memories: MemoryFolder,
}

impl Disk for CoordinatorFiles {
    fn keep_round(&self, record: &RoundRecord) -> Result<(), Error> {
        self.rounds.write(record)
    }

    fn keep_memory(&self, round: usize, memory: &Memory) -> Result<Id, Error> {
        self.memories.keep(round, memory)
    }

    fn forget_memories(&self, round: usize, committed: Id) {
        self.memories.forget_others(round, committed);
    }
}

impl MemoryFolder {
    fn path(&self, round: usize, id: Id) -> PathBuf {
        self.0.join(format!("{round}-{id:?}"))
    }

    pub(crate) fn history(&self) -> HistoryFile {
        HistoryFile(self.0.join("history"))
    }

    pub(crate) fn keep(&self, round: usize, memory: &Memory) -> Result<Id, Error> {
        let id = Id::random(&mut Noise::new(NoiseSource::System)?);
        pruw_files::make_folder(&self.0).map_err(Error::io(&self.0))?;
        write_privately(&self.path(round, id), |file| ENVELOPE.write(file, &memory.to_bytes()))?;
        Ok(id)
    }

    pub(crate) fn load(&self, round: usize, id: Id) -> Result<Memory, Error> {
        let path = self.path(round, id);
        let bytes = match fs::read(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                return Err(Error::Resume(format!(
                    "the coordinator's state, with any held rows and privacy account, of round {round} is missing: restore {}, or export the model and start a new run from it, which under differential privacy starts with this run's ε already spent",
                    path.display()
                )));
            }
            bytes => bytes.map_err(Error::io(&path))?,
        };
        let memory = ENVELOPE.open_with_version(&bytes).and_then(|(version, body)| {
            postcard::from_bytes(&pruw_migrate::memory(version, body)).ok()
        });
        memory.ok_or_else(|| {
            Error::file(&path, "the coordinator's state is damaged, or of a later version")
        })
    }

    /// The memory that goes with a cluster's `ledger`.
    pub(crate) fn of(&self, ledger: &Ledger) -> Result<Memory, Error> {
        ledger.memory.map_or(Ok(Memory::default()), |id| self.load(ledger.rounds, id))
    }

    /// Removes all files up to `round`, but for the one that it committed.
    pub(crate) fn forget_others(&self, round: usize, id: Id) {
        for entry in fs::read_dir(&self.0).into_iter().flatten().flatten() {
            let name = entry.file_name();
            let kept = name.to_str().and_then(|name| name.split('-').next()?.parse::<usize>().ok());
            if kept.is_some_and(|kept| kept <= round) && entry.path() != self.path(round, id) {
                // A file that cannot be removed only takes space, so that is no error.
                let _ = fs::remove_file(entry.path());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_committed_try_stays_and_version_1_opens() {
        let root = tempfile::tempdir().unwrap();
        let folder = MemoryFolder(root.path().join("coordinator"));
        let [old, lost, decided, next] =
            [1, 2, 2, 3].map(|round| folder.keep(round, &Memory::default()).unwrap());
        folder.forget_others(2, decided);
        let opens = [(1, old), (2, lost), (2, decided), (3, next)]
            .map(|(round, id)| folder.load(round, id).is_ok());
        assert_eq!(opens, [false, false, true, true]);

        let stored = b"PRUWSTEP\x01\0\0\0\x01\x01\0\0\xc0\x3f\x01\x07\x02\0\x8a\x35\x6f\xa6";
        fs::write(folder.path(3, next), stored).unwrap();
        let memory = folder.load(3, next).unwrap();
        assert_eq!((memory.moments, memory.turns[&7]), (vec![vec![1.5]], 2));
        fs::write(folder.path(3, next), &stored[..stored.len() - 1]).unwrap();
        assert!(folder.load(3, next).err().unwrap().to_string().contains("damaged"));
    }
}
