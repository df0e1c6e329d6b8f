//! Users' states in a redb file.
//!
//! The table `states` holds each user's versions with a checksum of their own, so that `fresh_states` loses
//! only those that are damaged. `meta` holds the format version.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use pruw_files::Fault;
use redb::{ReadableDatabase, ReadableTable, TableDefinition};

use super::versions::Versions;

const FORMAT: u64 = 1;
const META: TableDefinition<&str, u64> = TableDefinition::new("meta");
const STATES: TableDefinition<u64, &[u8]> = TableDefinition::new("states");
const CACHE_BYTES: usize = 16 << 20;

/// What a file has of one user.
pub(crate) type Found = Result<Option<Versions>, Fault>;

/// redb may panic on a damaged page, and its own check would read the whole file at every opening.
fn guarded<T>(work: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
    let outcome = catch_unwind(AssertUnwindSafe(work));
    outcome.unwrap_or_else(|_| Err(Fault::Damaged("a page of the file is unreadable".into())))
}

fn builder() -> redb::Builder {
    let mut builder = redb::Builder::new();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

fn check_format(meta: &impl ReadableTable<&'static str, u64>) -> Result<(), Fault> {
    match meta.get("format")?.map_or(0, |format| format.value()) {
        FORMAT => Ok(()),
        other => {
            Err(Fault::Unusable(format!("it has format {other}; this release reads {FORMAT}")))
        }
    }
}

fn decoded(user: usize, bytes: &[u8]) -> Found {
    match Versions::from_bytes(user, bytes) {
        Some(versions) => Ok(Some(versions)),
        None => Err(Fault::Damaged("its checksum does not match".into())),
    }
}

/// The file is open only during each call, so that workers can share it. Callers must hold a lock.
pub(crate) struct StateFile<'a>(pub(crate) &'a Path);

impl StateFile<'_> {
    fn reading<T>(
        &self,
        read: impl FnOnce(&redb::ReadOnlyTable<u64, &[u8]>) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        guarded(|| {
            let file = match builder().open_read_only(self.0) {
                Ok(file) => file,
                // After a kill, only a writer can put the file in order.
                Err(_) => {
                    builder().open(self.0)?.close()?;
                    builder().open_read_only(self.0)?
                }
            };
            let transaction = file.begin_read()?;
            check_format(&transaction.open_table(META)?)?;
            read(&transaction.open_table(STATES)?)
        })
    }

    /// What it has of each of these `users`.
    pub(crate) fn get(&self, users: &[usize]) -> Result<Vec<Found>, Fault> {
        self.reading(|states| {
            let find = |user: usize| match states.get(user as u64)? {
                Some(bytes) => decoded(user, bytes.value()),
                None => Ok(None),
            };
            Ok(users.iter().map(|&user| guarded(|| find(user))).collect())
        })
    }

    /// At `most` of its users, in order from the `first`.
    pub(crate) fn list(&self, first: usize, most: usize) -> Result<Vec<(usize, Found)>, Fault> {
        self.reading(|states| {
            let mut listed = Vec::new();
            for entry in states.range(first as u64..)?.take(most) {
                let (user, bytes) = entry?;
                let user = user.value() as usize;
                listed.push((user, decoded(user, bytes.value())));
            }
            Ok(listed)
        })
    }

    /// Stores all these `changes` durably, or none. Each replaces a sound entry only if
    /// `may_replace` says so, given the change's place and the round of that entry.
    pub(crate) fn put(
        &self,
        changes: &[(usize, Versions)],
        may_replace: impl Fn(usize, usize) -> bool,
    ) -> Result<(), Fault> {
        guarded(|| {
            // A file that redb has only begun looks damaged, so it gets its name once it is whole.
            pruw_files::create_once(self.0, create)?;
            let file = builder().open(self.0)?;
            let mut transaction = file.begin_write()?;
            // With one phase, redb would take damage to the last commit for a torn write.
            transaction.set_two_phase_commit(true);
            check_format(&transaction.open_table(META)?)?;
            let mut states = transaction.open_table(STATES)?;
            for (place, (user, versions)) in changes.iter().enumerate() {
                let stored = states.get(*user as u64)?;
                let stored = stored.and_then(|bytes| Versions::from_bytes(*user, bytes.value()));
                if stored.is_none_or(|stored| may_replace(place, stored.latest.round)) {
                    states.insert(*user as u64, &versions.to_bytes(*user)[..])?;
                }
            }
            drop(states);
            Ok(transaction.commit()?)
        })
    }
}

fn create(path: &Path) -> Result<(), Fault> {
    let file = builder().create(path)?;
    let transaction = file.begin_write()?;
    transaction.open_table(META)?.insert("format", FORMAT)?;
    transaction.open_table(STATES)?;
    transaction.commit()?;
    Ok(file.close()?)
}
