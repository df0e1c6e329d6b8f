//! The settings and the folder that a command's arguments ask for.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::ArgMatches;
use pruw_engine::StoredRun;
use pruw_model::{Definition, Error, Settings, UNSET};
use pruw_net::Cluster;
use toml::Table;

use crate::args::RunArgs;
use crate::config::Layers;
use crate::context::CommandContext;
use crate::flags::{DEVICE, TaskFlags};
use crate::folder::{CONFIG, Folder};
use crate::output::unquoted;
use crate::setting_flags::settings_table;
use crate::{Program, ignored};

/// The lab's own keys that a resume may change.
const FREE_KEYS: [&str; 5] = ["threads", "name", "checkpoint_every", "patience", "tensorboard"];

pub const KEEP_BEST: &str = "keep_best";

pub struct Invocation<'a> {
    pub layers: Layers<'a>,
    flags: &'a TaskFlags,
    /// The settings of the run that is resumed.
    earlier: Option<Table>,
    pub resume: Option<PathBuf>,
    /// The keys that a file or a flag has given.
    given: Table,
    /// Whether a stored run that was not guarded now is.
    is_tightened: bool,
    /// The settings that the cluster's run had, if the folder has none.
    adopted: Table,
}

/// A setting that a resume changes, with its values as a config file has them.
pub struct Adjustment {
    pub key: String,
    pub before: String,
    pub now: String,
}

impl<'a> Invocation<'a> {
    /// A cluster holds its own run, so with one the folder need not have a run to resume.
    pub fn new(
        context: &'a CommandContext,
        args: &RunArgs,
        matches: &ArgMatches,
        on_cluster: bool,
    ) -> Result<Self> {
        let flags = &context.flags;
        let mut layers = Layers::new(flags);
        layers.add_flags(&context.program.default_keys()?)?;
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

        let mut earlier = None;
        if let Some(folder) = &resume {
            let has_run = folder.join(CONFIG).exists();
            ensure!(has_run || on_cluster, "there is no run to resume in {}", folder.display());
            if has_run {
                let mut stored = Layers::new(flags);
                stored.add_stored(&folder.join(CONFIG))?;
                layers.table.extend(stored.table.clone());
                layers.are_stored = true;
                earlier = Some(stored.table);
            }
        }
        layers.table.extend(given.table.clone());
        // A resume on a cluster may have yet to learn its settings.
        if (earlier.is_some() || resume.is_none())
            && !layers.table.contains_key("sweep")
            && !matches.try_contains_id("vary").unwrap_or(false)
            && let Ok(config) = layers.resolve(context.program)
        {
            ignored::under(&config.settings, matches)?;
        }

        Ok(Self {
            layers,
            flags,
            earlier,
            resume,
            given: given.table,
            is_tightened: false,
            adopted: Table::new(),
        })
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
            None => bail!(
                "the cluster's run is at round {done}, and does not say how many it is to have: give --rounds"
            ),
        }
        if let Some((settings, _)) = stored.job() {
            self.adopted = settings_table(settings)?;
        }
        for (key, value) in stored.lasting_keys()? {
            self.layers.set_default(&key, toml::Value::try_from(value)?);
        }
        self.layers.adopt(&stored)
    }

    /// Has it go on with the run that it has begun in this `folder`.
    pub fn resume_own(&mut self, folder: &Path) {
        self.resume = Some(folder.into());
        self.earlier = None;
        self.adopted.clear();
    }

    /// The adjustable settings that are not `now` as they were. The engine judges whether each may change so.
    pub fn adjustments(&self, now: &Table) -> Vec<Adjustment> {
        let earlier = self.earlier.as_ref().unwrap_or(&self.adopted);
        let mut adjustments = Vec::new();
        for Definition { key, .. } in
            Settings::DEFINITIONS.iter().filter(|setting| setting.is_adjustable)
        {
            let Some((before, now)) = earlier.get(*key).zip(now.get(*key)) else { continue };
            let [before, now] = [before, now].map(unquoted);
            if !is_same(&before, &now) {
                adjustments.push(Adjustment { key: key.to_string(), before, now });
            }
        }
        let [before, now] =
            [earlier, now].map(|table| table.get(KEEP_BEST).map_or(UNSET.into(), unquoted));
        if self.earlier.is_some() && before != now {
            adjustments.push(Adjustment { key: KEEP_BEST.into(), before, now });
        }
        adjustments
    }

    /// Takes a guarded cluster's defaults. A stored run that was not guarded gets each defence that it can.
    pub fn guard(&mut self, program: &dyn Program) -> Result<()> {
        let stored = self.layers.resolve(program)?.settings;
        if self.layers.are_stored && !stored.guarded {
            self.is_tightened = true;
            for (key, value) in settings_table(&stored.tightened())? {
                if Definition::of(&key).is_some_and(|setting| setting.is_defence)
                    && !self.given.contains_key(&key)
                {
                    self.layers.table.insert(key, value);
                }
            }
        }
        self.layers.table.insert("guarded".into(), true.into());
        Ok(())
    }

    /// Refuses a resume whose settings, `now`, would give other results than the earlier ones.
    /// Whether a file may move is for the checkpoints to say, which know it by its content.
    pub fn check_unchanged(&self, now: &Table, adjusted: &[Adjustment]) -> Result<()> {
        let Some(before) = &self.earlier else { return Ok(()) };
        let is_free = |key: &str| {
            Definition::of(key)
                .is_some_and(|setting| setting.is_free || (setting.is_defence && self.is_tightened))
                || adjusted.iter().any(|adjustment| adjustment.key == key)
                || FREE_KEYS.contains(&key)
                || key == DEVICE
                || self.flags.is_path(key)
                || self.flags.is_local(key)
        };
        // A setting that is newer than the run had its default. A newer flag is for the checkpoints to judge.
        let usual = settings_table(&Settings::default())?;
        for key in now.keys().chain(before.keys()).filter(|key| !is_free(key)) {
            let is_new = !before.contains_key(key)
                && (self.flags.find(key).is_some() || now.get(key) == usual.get(key));
            let [before, now] =
                [before, now].map(|table| table.get(key).map_or(UNSET.into(), unquoted));
            if !is_same(&before, &now) && !is_new {
                return Err(Error::Changed(format!("`{key}` was {before} and is now {now}")).into());
            }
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

/// Whether two values are the same, as 1 and 1.0 are.
fn is_same(before: &str, now: &str) -> bool {
    before == now
        || before.parse::<f64>().is_ok_and(|number| now.parse() == Ok(number))
            && before.contains('.') != now.contains('.')
}
