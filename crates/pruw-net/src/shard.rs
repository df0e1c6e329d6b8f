//! A database's folder, and the shard file in it.

use std::path::Path;
use std::{fs, io};

use pruw_database::{Database, Limits};
use pruw_files::Fault;

use crate::Error;
use crate::journal::RedbJournal;

const SHARD_FILE: &str = "shard.redb";

/// The database in `folder`, which is made if need be.
pub(crate) fn open(folder: &Path, index: usize, limits: Limits) -> Result<Database, Error> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder).map_err(Error::file(folder))?;

    let path = folder.join(SHARD_FILE);
    // A file that redb has only begun looks damaged, so it gets its name once it is whole.
    let create =
        |partial: &Path| redb::Database::create(partial).map(drop).map_err(io::Error::other);
    pruw_files::create_once(&path, create).map_err(Error::file(&path))?;
    // A file that was already there may be open to others. Another owner's file stays as it is.
    #[cfg(unix)]
    let _ = fs::set_permissions(&path, std::os::unix::fs::PermissionsExt::from_mode(0o600));
    let file = path.clone();
    let (journal, records) = match RedbJournal::open(Box::new(move |redb| redb.create(&file))) {
        Ok(opened) => opened,
        Err(Fault::Damaged(cause)) => return Err(Error::Damaged { path, cause }),
        Err(Fault::Unusable(cause)) => return Err(Error::Shard { path, cause }),
    };
    Database::recover(index, limits, records, Box::new(journal))
        .map_err(|refusal| Error::Shard { path, cause: refusal.to_string() })
}
