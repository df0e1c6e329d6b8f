//! A database's folder, and the shard file in it.

use std::fs::{File, OpenOptions, TryLockError};
use std::path::Path;
use std::{fs, io};

use pruw_database::{Database, Limits};

use crate::Error;
use crate::journal::{OpenError, RedbJournal};

const SHARD_FILE: &str = "shard.redb";

/// The database in `folder`, which is made if need be.
pub(crate) fn open(folder: &Path, index: usize, limits: Limits) -> Result<Database, Error> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder).map_err(Error::file(folder))?;

    let path = folder.join(SHARD_FILE);
    create_if_missing(folder, &path).map_err(Error::file(&path))?;
    // A file that was already there may be open to others. Another owner's file stays as it is.
    #[cfg(unix)]
    let _ = fs::set_permissions(&path, std::os::unix::fs::PermissionsExt::from_mode(0o600));
    let file = path.clone();
    let (journal, records) = match RedbJournal::open(Box::new(move |redb| redb.create(&file))) {
        Ok(opened) => opened,
        Err(OpenError::Damaged(cause)) => return Err(Error::Damaged { path, cause }),
        Err(OpenError::Other(cause)) => return Err(Error::Shard { path, cause }),
    };
    Database::recover(index, limits, records, Box::new(journal))
        .map_err(|refusal| Error::Shard { path, cause: refusal.to_string() })
}

/// A file that redb has only begun looks damaged, so it gets its name once it is whole.
fn create_if_missing(folder: &Path, path: &Path) -> io::Result<()> {
    // Where folders cannot be opened or locked, do without.
    let handle = File::open(folder).ok();
    if let Some(Err(TryLockError::WouldBlock)) = handle.as_ref().map(File::try_lock) {
        return Err(io::Error::other("another server is starting on it"));
    }
    if path.try_exists()? {
        return Ok(());
    }
    let partial = path.with_added_extension("partial");
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true).truncate(true).open(&partial)?;
    drop(redb::Database::create(&partial).map_err(io::Error::other)?);
    File::open(&partial)?.sync_all()?;
    fs::rename(&partial, path)?;
    // The name survives a power cut only once the folder is synced too.
    handle.map_or(Ok(()), |folder| folder.sync_all())
}
