//! Writing files whole or not at all.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;
use std::{fs, io};

/// Who may read a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Readers {
    /// Whoever the process's umask allows.
    Anyone,
    /// Only its owner, since it holds a secret or a model.
    Owner,
}

/// Writes `NAME.partial` beside `path`, syncs it and renames it, so that a crash leaves the old content
/// or the new.
pub fn replace(
    path: &Path,
    readers: Readers,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> io::Result<()> {
    // The name is fixed, so that crashes do not leave ever more copies of a large file.
    let _ = fs::remove_file(path.with_added_extension("partial"));
    let (file, partial) = partial_beside(path, readers, 0)?.into_parts();
    let mut file = BufWriter::new(file);
    write(&mut file)?;
    file.into_inner()?.sync_all()?;
    partial.persist(path)?;
    sync_name(path)
}

/// Has `fill` make the file at `path` under another name, unless it is there. Of two processes that
/// race, the quicker one's file holds. Only its owner may read it.
pub fn create_once<E: From<io::Error>>(
    path: &Path,
    fill: impl FnOnce(&Path) -> Result<(), E>,
) -> Result<(), E> {
    if path.try_exists()? {
        return Ok(());
    }
    make_folder(folder_of(path))?;
    let partial = partial_beside(path, Readers::Owner, 6)?;
    fill(partial.path())?;
    partial.as_file().sync_all()?;
    if let Err(failed) = partial.persist_noclobber(path)
        && !path.exists()
    {
        return Err(failed.error.into());
    }
    // Any others are what crashes left, or have lost the race.
    for entry in fs::read_dir(folder_of(path))?.flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with(&*path.file_name().unwrap_or_default().to_string_lossy())
            && name.ends_with(".partial")
        {
            let _ = fs::remove_file(entry.path());
        }
    }
    Ok(sync_name(path)?)
}

/// Makes `folder` and any above it, such that they outlast a power cut.
pub fn make_folder(folder: &Path) -> io::Result<()> {
    let missing: Vec<&Path> = folder.ancestors().take_while(|above| !above.exists()).collect();
    fs::create_dir_all(folder)?;
    missing.into_iter().try_for_each(sync_name)
}

#[cfg_attr(not(unix), allow(unused_variables))]
fn partial_beside(
    path: &Path,
    readers: Readers,
    random_letters: usize,
) -> io::Result<tempfile::NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    builder
        .prefix(path.file_name().unwrap_or_default())
        .rand_bytes(random_letters)
        .suffix(".partial");
    #[cfg(unix)]
    if readers == Readers::Anyone {
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    }
    builder.tempfile_in(folder_of(path))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A name outlasts a power cut only once its folder is synced. Windows cannot open a folder.
fn sync_name(path: &Path) -> io::Result<()> {
    File::open(folder_of(path)).map_or(Ok(()), |folder| folder.sync_all())
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_failed_write_leaves_the_old_content_and_a_second_creation_the_first() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("deep/er/file");
        create_once(&path, |partial| fs::write(partial, "first")).unwrap();
        create_once(&path, |partial| fs::write(partial, "second")).unwrap();
        let fail =
            |file: &mut BufWriter<File>| file.write_all(b"half").and(Err(io::Error::other("full")));
        assert!(replace(&path, Readers::Owner, fail).is_err());
        assert_eq!(fs::read(&path).unwrap(), b"first");
        assert_eq!(fs::read_dir(folder_of(&path)).unwrap().count(), 1);
    }
}
