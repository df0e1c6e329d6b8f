//! The folder that holds a command's results.

use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

pub const CONFIG: &str = "config.toml";
const RUNS: &str = "runs";
/// A folder that this process alone writes. If nothing was written, it goes when dropped.
pub struct Folder {
    pub path: PathBuf,
    pub resumes: bool,
    is_ours: bool,
    _lock: Option<File>,
}

impl Folder {
    pub fn open(path: &Path, resumes: bool) -> Result<Self> {
        let is_ours = !path.exists();
        let cannot = || format!("cannot use the folder {}", path.display());
        fs::create_dir_all(path).with_context(cannot)?;
        // Where folders cannot be opened or locked, do without the lock.
        let lock = File::open(path).ok();
        if let Some(Err(TryLockError::WouldBlock)) = lock.as_ref().map(File::try_lock) {
            bail!("another pruw is using {}", path.display());
        }
        let is_empty = fs::read_dir(path).with_context(cannot)?.next().is_none();
        let hint = if path.join(CONFIG).exists() {
            ", or go on with its run by adding --resume"
        } else {
            ""
        };
        ensure!(resumes || is_empty, "{} is not empty: choose another --out{hint}", path.display());
        // Found out later, this would leave a cluster with a model and no records.
        tempfile::tempfile_in(path)
            .with_context(|| format!("cannot write in {}", path.display()))?;
        Ok(Self { path: path.into(), resumes, is_ours, _lock: lock })
    }

    pub fn numbered(command: &str) -> Result<Self> {
        let cannot = || format!("cannot make a folder in {RUNS}/: choose a place with --out");
        fs::create_dir_all(RUNS).with_context(cannot)?;
        let mut number = 1;
        loop {
            let path = Path::new(RUNS).join(format!("{command}-{number}"));
            match fs::create_dir(&path) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => number += 1,
                created => {
                    created.with_context(cannot)?;
                    let mut folder = Self::open(&path, false)?;
                    folder.is_ours = true;
                    return Ok(folder);
                }
            }
        }
    }

    /// The path of the file `name`, whose own folder now exists.
    pub fn place(&self, name: &str) -> Result<PathBuf> {
        let path = self.path.join(name);
        let parent = path.parent().unwrap_or(&self.path);
        fs::create_dir_all(parent).with_context(|| format!("cannot make {}", parent.display()))?;
        Ok(path)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        Ok(pruw_engine::write_atomically(&self.place(name)?, |file| {
            file.write_all(content.as_ref())
        })?)
    }

    pub fn write_json(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.write(name, serde_json::to_string_pretty(value)? + "\n")
    }

    pub fn append(&self, name: &str, content: &[u8]) -> Result<()> {
        let path = self.path.join(name);
        let appended =
            File::options().append(true).open(&path).and_then(|mut file| file.write_all(content));
        appended.with_context(|| format!("cannot write {}", path.display()))
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        // Removing a folder fails unless it is empty.
        if self.is_ours && fs::remove_dir(&self.path).is_ok() && self.path.starts_with(RUNS) {
            let _ = fs::remove_dir(RUNS);
        }
    }
}
