//! Files that survive a crash.

use std::fs::File;
use std::io;
use std::io::BufWriter;
use std::path::Path;

use pruw_files::Readers;
use pruw_model::Error;

/// Writes a file beside `path`, syncs it and renames it, so that a crash leaves the old content or
/// the new.
pub fn write_atomically(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result<(), Error> {
    pruw_files::replace(path, Readers::Anyone, write).map_err(Error::io(path))
}

/// Writes a file like [`write_atomically`], such that only its owner may read it.
pub(crate) fn write_privately(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result<(), Error> {
    pruw_files::replace(path, Readers::Owner, write).map_err(Error::io(path))
}
