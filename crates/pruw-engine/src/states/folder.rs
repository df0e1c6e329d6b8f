//! The folder with the states of one model's users. Several workers may share it.

use std::fs::{self, File};
use std::ops::Range;
use std::path::{Path, PathBuf};

use pruw_net::Cluster;
use pruw_protocol::Id;

use super::file::{Fault, Found, StateFile};
use super::versions::{Version, Versions};
use crate::compat::states::UserFolders;
use crate::saved::memory::MemoryFolder;

const STATES: &str = "states.redb";
/// So many users are moved in one transaction.
const USERS_AT_ONCE: usize = 10_000;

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
        Self(root.join(format!("{:032x}", u128::from_be_bytes(instance.into()))))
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

    /// Whether any user's turn is on record here.
    pub(crate) fn is_in_use(&self) -> bool {
        self.file().exists()
    }

    /// Does `work` on the file of states, while no other process does.
    fn with_file<T>(&self, work: impl FnOnce(StateFile) -> Result<T, Fault>) -> Result<T, Fault> {
        fs::create_dir_all(&self.0)?;
        let lock = File::options().append(true).create(true).open(self.0.join("states.lock"))?;
        // Where files cannot be locked, a second process gets an error from redb instead.
        let _ = lock.lock();
        work(StateFile(&self.file()))
    }

    /// Takes in the states that came from elsewhere: those of any other redb file that was put here,
    /// such as another worker's, and those that an earlier release stored for these `users`.
    pub(crate) fn gather(&self, users: Range<usize>) -> Result<(), Fault> {
        let mut old_users = UserFolders(&self.0).users()?;
        old_users.retain(|user| users.contains(user));
        for some in old_users.chunks(USERS_AT_ONCE) {
            self.take_in_folders(some)?;
        }
        for entry in fs::read_dir(&self.0).into_iter().flatten() {
            let path = entry?.path();
            if path.extension().is_some_and(|kind| kind == "redb") && !path.ends_with(STATES) {
                self.with_file(|own| take_in_file(&own, &path))?;
            }
        }
        Ok(())
    }

    /// Moves these `users`' states from their old folders into the file. Damaged ones stay.
    fn take_in_folders(&self, users: &[usize]) -> Result<(), Fault> {
        let old = UserFolders(&self.0);
        if !users.iter().any(|&user| old.has(user)) {
            return Ok(());
        }
        self.with_file(|file| {
            let mut sound_users = Vec::new();
            let mut changes = Vec::new();
            for &user in users {
                if let Ok(found) = old_versions(&old, user) {
                    sound_users.push(user);
                    changes.extend(found.map(|versions| (user, versions)));
                }
            }
            put_if_later(&file, &changes)?;
            sound_users.into_iter().for_each(|user| old.remove(user));
            Ok(())
        })
    }

    /// What it has of each of these `users`.
    pub(crate) fn get(&self, users: &[usize]) -> Result<Vec<Found>, Fault> {
        self.take_in_folders(users)?;
        let mut all = if self.is_in_use() {
            self.with_file(|file| file.get(users))?
        } else {
            vec![Ok(None); users.len()]
        };
        for (&user, found) in users.iter().zip(&mut all) {
            if let Err(fault) = old_versions(&UserFolders(&self.0), user) {
                *found = Err(fault);
            }
        }
        Ok(all)
    }

    /// All users of whom it has anything.
    pub(crate) fn users(&self) -> Result<Vec<usize>, Fault> {
        let mut users = UserFolders(&self.0).users()?;
        if self.is_in_use() {
            let listed = self.with_file(|file| file.list(0, usize::MAX))?;
            users.extend(listed.into_iter().map(|(user, _)| user));
        }
        Ok(users)
    }

    /// Puts these `turns` on record, durably, and for the owner's eyes only.
    pub(crate) fn keep(&self, turns: Vec<NewTurn>) -> Result<(), Fault> {
        let limits: Vec<usize> = turns.iter().map(|turn| turn.outdates).collect();
        let changes: Vec<_> = turns.into_iter().map(|turn| (turn.user, turn.versions)).collect();
        self.with_file(|file| {
            file.put(&changes, |place, stored_round| stored_round <= limits[place])?;
            for &(user, _) in &changes {
                UserFolders(&self.0).remove(user);
            }
            Ok(())
        })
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

fn old_versions(old: &UserFolders, user: usize) -> Found {
    let states = old.read(user)?.into_iter();
    let mut versions = states.map(|(round, state)| Version { round, state: Some(state) });
    Ok(versions.next().map(|latest| Versions { base: versions.next(), latest }))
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
