//! The folder that holds a command's results.

use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use crate::args::RunArgs;
use crate::config::{Layers, unquoted};

pub const CONFIG: &str = "config.toml";
const RUNS: &str = "runs";
/// Keys that a resume may change. Files may move: checkpoints know them by their content.
const FREE_KEYS: [&str; 9] = [
    "rounds",
    "eval_every",
    "noise",
    "outage_rate",
    "threads",
    "name",
    "checkpoint_every",
    "data",
    "weights",
];

/// A folder that this process alone writes. If nothing was written, it goes when dropped.
pub struct Folder {
    pub path: PathBuf,
    pub resumes: bool,
    is_ours: bool,
    _lock: Option<File>,
}

/// The settings and the folder that a command's arguments ask for.
pub struct Request {
    pub layers: Layers,
    /// The settings of the run that is resumed.
    earlier: Option<Layers>,
    resume: Option<PathBuf>,
}

impl Request {
    /// A cluster holds its own run, so with one the folder need not have a run to resume.
    pub fn new(args: &RunArgs, on_cluster: bool) -> Result<Self> {
        let mut given = Layers::default();
        args.config.iter().try_for_each(|path| given.add_file(path))?;
        given.add_flags(args)?;
        let out = || args.output.out.clone().or_else(|| Some(given.0.get("out")?.as_str()?.into()));
        let resume = match &args.resume {
            None => None,
            Some(Some(_)) if args.output.out.is_some() => {
                bail!("give the folder to either --resume or --out")
            }
            Some(folder) => Some(
                folder.clone().or_else(out).context("say which run to go on with: --resume DIR")?,
            ),
        };

        let mut earlier = None;
        if let Some(folder) =
            resume.as_ref().filter(|folder| !on_cluster || folder.join(CONFIG).exists())
        {
            ensure!(
                folder.join(CONFIG).exists(),
                "there is no run to resume in {}",
                folder.display()
            );
            earlier.insert(Layers::default()).add_file(&folder.join(CONFIG))?;
        }
        let mut layers = earlier.clone().unwrap_or_default();
        layers.0.extend(given.0);
        Ok(Self { layers, earlier, resume })
    }

    /// Refuses a resume whose settings, `now`, would give other results than the earlier ones.
    pub fn check_unchanged(&self, now: &toml::Table) -> Result<()> {
        let Some(Layers(before)) = &self.earlier else { return Ok(()) };
        let changed =
            |&key: &&String| !FREE_KEYS.contains(&&key[..]) && now.get(key) != before.get(key);
        let Some(key) = now.keys().chain(before.keys()).filter(changed).min() else {
            return Ok(());
        };
        let [before, now] =
            [before, now].map(|table| table.get(key).map_or("unset".into(), unquoted));
        bail!("cannot resume: `{key}` was {before} and is now {now}")
    }

    pub fn folder(&self, command: &str, out: Option<&Path>) -> Result<Folder> {
        match (&self.resume, out) {
            (Some(folder), _) => Folder::open(folder, true),
            (None, Some(out)) => Folder::open(&relative(out), false),
            (None, None) => Folder::numbered(command),
        }
    }
}

/// The shorter way to write a path below the working folder.
fn relative(path: &Path) -> PathBuf {
    let below = std::env::current_dir().ok().and_then(|here| path.strip_prefix(here).ok());
    below.filter(|below| !below.as_os_str().is_empty()).unwrap_or(path).into()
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
        Ok(Self { path: path.into(), resumes, is_ours, _lock: lock })
    }

    fn numbered(command: &str) -> Result<Self> {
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
        Ok(pruw::write_atomically(&self.place(name)?, |file| file.write_all(content.as_ref()))?)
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
