//! The folder with the states of one model's users. Several workers may share it.

use std::fs;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use pruw_files::Fault;
use pruw_model::{Error, UserStates};
use pruw_net::Cluster;
use pruw_protocol::Id;

use super::file::{Found, StateFile};
use super::losses::LossFolder;
use super::versions::{Version, Versions};
use crate::saved::memory::MemoryFolder;

const STATES: &str = "states.redb";
/// So many users are moved in one transaction.
const USERS_AT_ONCE: usize = 10_000;

/// Another process may have the folder for this long without a word in the log, and for this long at all.
const QUIET_WAIT: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// Where state folders are by default.
pub(crate) fn root_beside(cluster: &Cluster) -> PathBuf {
    cluster.path().with_file_name("state")
}

/// A user's turn, to be put on record.
pub(crate) struct NewTurn {
    pub(crate) user: usize,
    pub(crate) versions: Versions,
    /// The latest round that it may overwrite. A worker that has lost its lease may finish long after
    /// another has gone on with the user.
    pub(crate) outdates: usize,
}

pub(crate) struct StateFolder(PathBuf);

impl StateFolder {
    /// The folder under `root` for the stored model `instance`.
    pub(crate) fn new(root: &Path, instance: Id) -> Self {
        Self(root.join(format!("{instance:?}")))
    }

    /// The folder of one model's states at `path`.
    pub(crate) fn at(path: &Path) -> Self {
        Self(path.into())
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    pub(crate) fn file(&self) -> PathBuf {
        self.0.join(STATES)
    }

    pub(crate) fn of_coordinator(&self) -> MemoryFolder {
        MemoryFolder(self.0.join("coordinator"))
    }

    pub(crate) fn losses(&self) -> LossFolder {
        LossFolder(self.0.join("losses"))
    }

    /// Whether any user's turn is on record here.
    pub(crate) fn is_in_use(&self) -> bool {
        self.file().exists()
    }

    /// Does `work` on the file of states, while no other process does.
    fn with_file<T>(&self, work: impl FnOnce(StateFile) -> Result<T, Fault>) -> Result<T, Fault> {
        pruw_files::make_folder(&self.0)?;
        let lock = File::options().append(true).create(true).open(self.0.join("states.lock"))?;
        wait_for(&lock, &self.0)?;
        work(StateFile(&self.file()))
    }

    /// Brings what it holds into today's format. Call this before any other use.
    pub(crate) fn migrate(&self) -> Result<(), Error> {
        if !pruw_migrate::has_user_folders(&self.0) {
            return Ok(());
        }
        let dated = |(user, states): (usize, pruw_migrate::DatedStates)| {
            let mut versions =
                states.into_iter().map(|(round, state)| Version { round, state: Some(state) });
            Some((user, Versions { latest: versions.next()?, base: versions.next() }))
        };
        self.with_file(|file| {
            pruw_migrate::user_folders(&self.0, |users| {
                put_if_later(&file, &Vec::from_iter(users.into_iter().filter_map(dated)))
            })
        })
        .map_err(|fault| Error::file(&self.0, fault))
    }

    /// Takes in the states of any other redb file that was put here, such as another worker's.
    pub(crate) fn gather(&self) -> Result<(), Fault> {
        for entry in fs::read_dir(&self.0).into_iter().flatten() {
            let path = entry?.path();
            if path.extension().is_some_and(|kind| kind == "redb") && !path.ends_with(STATES) {
                self.with_file(|own| take_in_file(&own, &path))?;
            }
        }
        Ok(())
    }

    /// What it has of each of these `users`.
    pub(crate) fn get(&self, users: &[usize]) -> Result<Vec<Found>, Fault> {
        if !self.is_in_use() {
            return Ok(vec![Ok(None); users.len()]);
        }
        self.with_file(|file| file.get(users))
    }

    /// All users of whom it has anything.
    pub(crate) fn users(&self) -> Result<Vec<usize>, Fault> {
        if !self.is_in_use() {
            return Ok(Vec::new());
        }
        let listed = self.with_file(|file| file.list(0, usize::MAX))?;
        Ok(listed.into_iter().map(|(user, _)| user).collect())
    }

    /// Puts these `turns` on record, durably, and for the owner's eyes only.
    pub(crate) fn keep(&self, turns: Vec<NewTurn>) -> Result<(), Fault> {
        let limits: Vec<usize> = turns.iter().map(|turn| turn.outdates).collect();
        let changes: Vec<_> = turns.into_iter().map(|turn| (turn.user, turn.versions)).collect();
        self.with_file(|file| {
            file.put(&changes, |place, stored_round| stored_round <= limits[place])
        })
    }

    /// Has users of whom it has nothing begin with these `states`.
    pub(crate) fn begin_with(&self, states: &UserStates) -> Result<(), Error> {
        if states.0.is_empty() {
            return Ok(());
        }
        let first = |state: &[u8]| Versions {
            base: None,
            latest: Version { round: 0, state: Some(state.into()) },
        };
        let changes = Vec::from_iter(states.0.iter().map(|(&user, state)| (user, first(state))));
        self.with_file(|file| put_if_later(&file, &changes))
            .map_err(|fault| Error::file(&self.0, fault))
    }

    /// Renames a damaged file, so that a new one can be begun.
    pub(crate) fn set_aside(&self) -> Result<(), Fault> {
        self.with_file(|file| {
            let mut number = 1;
            let name = |number| file.0.with_extension(format!("damaged-{number}"));
            while name(number).exists() {
                number += 1;
            }
            Ok(fs::rename(file.0, name(number))?)
        })
    }
}

/// Takes the `lock` of a `folder`. Where files cannot be locked, a second process gets an error from redb instead.
fn wait_for(lock: &File, folder: &Path) -> Result<(), Fault> {
    let start = Instant::now();
    let mut has_said = false;
    while let Err(TryLockError::WouldBlock) = lock.try_lock() {
        if start.elapsed() > LONGEST_WAIT {
            return Err(Fault::Unusable(
                "another process keeps its folder locked: end that, or let it go on".into(),
            ));
        }
        if start.elapsed() > QUIET_WAIT && !std::mem::replace(&mut has_said, true) {
            tracing::warn!(
                "waiting for another process that has {} locked: if it is a stopped worker, end it",
                folder.display()
            );
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    Ok(())
}

fn put_if_later(file: &StateFile, changes: &[(usize, Versions)]) -> Result<(), Fault> {
    if changes.is_empty() {
        return Ok(());
    }
    file.put(changes, |place, stored_round| stored_round < changes[place].1.latest.round)
}

/// Merges the file at `path` into `own`, and removes it. Of each user the later state counts.
fn take_in_file(own: &StateFile, path: &Path) -> Result<(), Fault> {
    // Another worker with this folder may have been quicker.
    if !path.exists() {
        return Ok(());
    }
    let mut first = 0;
    loop {
        let listed = StateFile(path).list(first, USERS_AT_ONCE)?;
        let Some(&(last, _)) = listed.last() else { return Ok(fs::remove_file(path)?) };
        first = last + 1;
        let mut changes = Vec::new();
        for (user, found) in listed {
            changes.extend(found.ok().flatten().map(|versions| (user, versions)));
        }
        put_if_later(own, &changes)?;
    }
}
