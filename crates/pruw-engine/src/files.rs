//! Files that survive a crash.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::Path;

use crate::Error;

/// Writes a file beside `path`, syncs it and renames it, so that a crash leaves the old content or
/// the new.
pub fn write_atomically(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result<(), Error> {
    let partial = path.with_added_extension("partial");
    let attempt = || {
        let mut file = BufWriter::new(File::create(&partial)?);
        write(&mut file)?;
        file.into_inner()?.sync_all()?;
        fs::rename(&partial, path)
    };
    attempt().inspect_err(|_| drop(fs::remove_file(&partial))).map_err(Error::io(path))
}
