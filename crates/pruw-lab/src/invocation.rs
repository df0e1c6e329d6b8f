//! The settings and the folder that a command's arguments ask for.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::ArgMatches;
use pruw_engine::StoredRun;
use pruw_model::FREE_SETTINGS;
use pruw_net::Cluster;
use toml::Table;

use crate::args::RunArgs;
use crate::compat;
use crate::config::Layers;
use crate::experiment::description_in;
use crate::flags::{DEVICE, TaskFlags};
use crate::folder::{CONFIG, Folder};
use crate::output::unquoted;

/// The lab's own keys that a resume may change.
const FREE_KEYS: [&str; 5] = ["threads", "name", "checkpoint_every", "patience", "tensorboard"];

pub struct Invocation<'a> {
    pub layers: Layers<'a>,
    flags: &'a TaskFlags,
    /// The settings of the run that is resumed.
    earlier: Option<Table>,
    pub resume: Option<PathBuf>,
    /// The description of the task of the run that is resumed.
    pub description: Option<BTreeMap<String, String>>,
}

impl<'a> Invocation<'a> {
    /// A cluster holds its own run, so with one the folder need not have a run to resume.
    pub fn new(
        flags: &'a TaskFlags,
        args: &RunArgs,
        matches: &ArgMatches,
        on_cluster: bool,
    ) -> Result<Self> {
        let mut given = Layers::new(flags);
        if let Some(path) = &args.config {
            given.add_file(path)?;
        }
        given.add_flags(args)?;
        given.add_flags(&flags.given(matches)?)?;
        let out =
            || args.output.out.clone().or_else(|| Some(given.table.get("out")?.as_str()?.into()));
        let resume = match &args.resume {
            None => None,
            Some(Some(_)) if args.output.out.is_some() => {
                bail!("give the folder to either --resume or --out")
            }
            Some(folder) => Some(
                folder.clone().or_else(out).context("say which run to go on with: --resume DIR")?,
            ),
        };

        let mut layers = Layers::new(flags);
        let mut earlier = None;
        if let Some(folder) = &resume {
            let has_run = folder.join(CONFIG).exists();
            ensure!(has_run || on_cluster, "there is no run to resume in {}", folder.display());
            if has_run {
                layers.add_file(&folder.join(CONFIG))?;
                earlier = Some(layers.table.clone());
            }
        }
        layers.table.extend(given.table);
        let description = resume.as_deref().and_then(description_in);
        Ok(Self { layers, flags, earlier, resume, description })
    }

    /// If the folder to resume has no run, takes what was not given from the run on `cluster`.
    pub fn adopt_run_on(&mut self, cluster: &Cluster) -> Result<()> {
        if self.resume.is_none() || self.earlier.is_some() {
            return Ok(());
        }
        let Some(stored) = StoredRun::on(cluster)? else { return Ok(()) };
        let done = stored.rounds()?;
        match stored.planned_rounds()? {
            Some(rounds) => self.layers.set_default("rounds", i64::try_from(rounds)?),
            None if done == 0 || self.layers.table.contains_key("rounds") => {}
            None => return Err(compat::rounds_not_stored(done)),
        }
        self.description = self.layers.adopt(&stored)?;
        Ok(())
    }

    /// Refuses a resume whose settings, `now`, would give other results than the earlier ones.
    /// Whether a file may move is for the checkpoints to say, which know it by its content.
    pub fn check_unchanged(&self, now: &Table) -> Result<()> {
        let Some(before) = &self.earlier else { return Ok(()) };
        let is_free = |key: &str| {
            FREE_SETTINGS.contains(&key)
                || FREE_KEYS.contains(&key)
                || key == DEVICE
                || self.flags.is_path(key)
                || self.flags.is_local(key)
        };
        let keys: BTreeSet<&String> = now.keys().chain(before.keys()).collect();
        for key in keys {
            // Before a first checkpoint, a task that has gained a flag has nothing to go on with.
            let is_new_flag = self.description.is_none()
                && self.flags.find(key).is_some()
                && !before.contains_key(key);
            if is_free(key)
                || is_new_flag
                || now.get(key) == before.get(key)
                || compat::is_still_off(key, before, now)?
            {
                continue;
            }
            let [before, now] =
                [before, now].map(|table| table.get(key).map_or("unset".into(), unquoted));
            bail!("cannot resume: `{key}` was {before} and is now {now}");
        }
        Ok(())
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
