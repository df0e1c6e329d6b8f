//! Files that survive a crash.

use std::fs::{File, OpenOptions};
use std::io::BufWriter;
use std::path::Path;
use std::{fs, io};

use pruw_model::Error;

/// Writes a file beside `path`, syncs it and renames it, so that a crash leaves the old content or
/// the new.
pub fn write_atomically(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result<(), Error> {
    write_with(OpenOptions::new(), path, write)
}

/// Writes a file like [`write_atomically`], such that only its owner may read it.
pub(crate) fn write_privately(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result<(), Error> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    // What a crash left may be open to others.
    let _ = fs::remove_file(path.with_added_extension("partial"));
    write_with(options, path, write)
}

fn write_with(
    mut options: OpenOptions,
    path: &Path,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result<(), Error> {
    let partial = path.with_added_extension("partial");
    let attempt = || {
        let mut file =
            BufWriter::new(options.write(true).create(true).truncate(true).open(&partial)?);
        write(&mut file)?;
        file.into_inner()?.sync_all()?;
        fs::rename(&partial, path)
    };
    attempt().inspect_err(|_| drop(fs::remove_file(&partial))).map_err(Error::io(path))
}
