//! Settings from files and flags, laid over each other.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use pruw_coordinator::Design;
use pruw_datasets::{Download, read_text};
use pruw_engine::StoredRun;
use pruw_model::{Definition, Mode, Settings};
use pruw_plan::ModelPart;
use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use crate::Program;
use crate::flags::{TaskFlags, key_of, typed};
use crate::output::{aside, unquoted};
use crate::setting_flags::{set, settings_table, spelling};

/// The version of config files and run folders.
pub const FORMAT: i64 = 1;
const MAX_FILE_BYTES: u64 = 1 << 20;
const EXPERIMENT_KEYS: [&str; 11] = [
    "format",
    "name",
    "modes",
    "databases",
    "threads",
    "out",
    "checkpoint_every",
    "keep_best",
    "patience",
    "tensorboard",
    "sweep",
];

/// The keys that belong to neither the engine's [`Settings`] nor the task.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ExperimentKeys {
    pub name: Option<String>,
    pub modes: Option<Vec<Mode>>,
    pub checkpoint_every: Option<NonZeroUsize>,
    pub keep_best: Option<String>,
    pub patience: Option<NonZeroUsize>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub tensorboard: bool,
    #[serde(skip_serializing)]
    pub threads: Option<usize>,
    #[serde(skip_serializing)]
    pub out: Option<PathBuf>,
}

impl ExperimentKeys {
    /// Those that a cluster keeps for a resume, since they decide what the run leaves.
    pub fn lasting(&self) -> BTreeMap<String, serde_json::Value> {
        let keep_best = self.keep_best.clone().map(|metric| ("keep_best".into(), metric.into()));
        let patience =
            self.patience.map(|patience| ("patience".into(), usize::from(patience).into()));
        keep_best.into_iter().chain(patience).collect()
    }
}

fn lab_keys() -> impl Iterator<Item = &'static str> {
    Settings::DEFINITIONS.iter().map(|setting| setting.key).chain(EXPERIMENT_KEYS)
}

pub fn is_lab_key(key: &str) -> bool {
    lab_keys().any(|known| known == key)
}

/// The keys that were given, each in its one spelling.
#[derive(Clone)]
pub struct Layers<'a> {
    pub table: Table,
    /// Whether they are those of a stored run.
    pub are_stored: bool,
    flags: &'a TaskFlags,
}

impl<'a> Layers<'a> {
    pub fn new(flags: &'a TaskFlags) -> Self {
        Self { table: Table::new(), are_stored: false, flags }
    }

    pub fn add_file(&mut self, path: &Path) -> Result<()> {
        let text = read_text(path, MAX_FILE_BYTES)?;
        let hint = if text.contains('\\') {
            " (put paths with backslashes in 'single quotes')"
        } else {
            ""
        };
        let table =
            text.parse().with_context(|| format!("{} is not valid TOML{hint}", path.display()))?;
        self.add(table, path.parent().unwrap_or(Path::new("")))
            .with_context(|| path.display().to_string())
    }

    /// Adds the `config.toml` of a run folder.
    pub fn add_stored(&mut self, path: &Path) -> Result<()> {
        self.add_file(path)?;
        pruw_migrate::config(&mut self.table);
        self.are_stored = true;
        Ok(())
    }

    pub fn add_flags(&mut self, flags: &impl Serialize) -> Result<()> {
        self.add(Table::try_from(flags)?, Path::new(""))
    }

    /// Lays `table` on top. Its paths are relative to `folder`.
    pub fn add(&mut self, table: Table, folder: &Path) -> Result<()> {
        let table = self.normalised(table, folder)?;
        if let Some(format) = table.get("format").filter(|&format| *format != FORMAT.into()) {
            bail!("it has format {format}, but this release reads format {FORMAT}");
        }
        self.table.extend(table);
        Ok(())
    }

    pub fn set_default(&mut self, key: &str, value: impl Into<Value>) {
        self.table.entry(key).or_insert(value.into());
    }

    /// Takes what was not given from a `stored` run.
    pub fn adopt(&mut self, stored: &StoredRun) -> Result<()> {
        let Some((settings, description)) = stored.job() else { return Ok(()) };
        self.are_stored = true;
        let adopted = settings_table(settings)?;
        for (key, value) in adopted.into_iter().chain(self.flags.values_in(description)) {
            self.set_default(&key, value);
        }
        Ok(())
    }

    /// Has the capacities be for `count` databases, unless they were given.
    pub fn fit_databases(&mut self, program: &dyn Program, count: usize) -> Result<()> {
        if self.resolve(program)?.settings.capacities.databases() != count {
            // At 0.7 each, fewer than six cannot hold a model.
            let each = if count < 6 { "1" } else { "0.7" };
            self.set_default("capacities", format!("{each}x{count}"));
        }
        Ok(())
    }

    pub fn experiment_keys(&self) -> Result<ExperimentKeys> {
        self.table.clone().try_into().map_err(explain)
    }

    pub fn resolve(&self, program: &dyn Program) -> Result<Config> {
        let parsed = self.flags.parse(&self.table)?;
        let mut settings = program.defaults(Some(&parsed))?;
        let mut given = self.table.clone();
        given.retain(|key, _| Definition::of(key).is_some());
        if let Some(count) = self.table.get("databases") {
            let single =
                given.entry("capacities").or_insert(Value::try_from(&settings.capacities)?);
            let text = unquoted(single).to_lowercase();
            ensure!(
                !text.contains([',', ';', '[']),
                "`databases` needs a single capacity to repeat, not {single}"
            );
            let count = count
                .as_integer()
                .filter(|&count| count > 0)
                .context("`databases` must be a number from 1")?;
            *single = format!("{}x{count}", text.split('x').next().unwrap_or_default()).into();
        }
        for (key, value) in &given {
            set(&mut settings, key, value)?;
        }
        // A default path is relative to where the command runs, and not to the run folder that will record it.
        let mut flags = self.flags.values(&parsed)?;
        let mut paths = flags.clone();
        paths.retain(|key, value| self.flags.is_path(key) && value.as_str() != Some(""));
        flags.extend(self.normalised(paths, Path::new(""))?);
        Ok(Config {
            keys: self.experiment_keys()?,
            settings,
            flags,
            has_cohort: self.table.contains_key("cohort"),
            has_dropouts: self.table.contains_key("dropouts"),
        })
    }

    fn normalised(&self, table: Table, folder: &Path) -> Result<Table> {
        let mut normal = Table::new();
        for (written, value) in table {
            let key = self.known_key(&written)?;
            let value = match value {
                Value::Table(axes) if key == "sweep" => self.normalised(axes, folder)?.into(),
                value => self.normal_value(&key, value, folder)?,
            };
            ensure!(normal.insert(key, value).is_none(), "`{written}` is given twice");
        }
        Ok(normal)
    }

    fn known_key(&self, written: &str) -> Result<String> {
        let key = written.trim().to_lowercase().replace('-', "_");
        let known: Vec<String> =
            lab_keys().map(String::from).chain(self.flags.iter().map(key_of)).collect();
        if known.contains(&key) {
            return Ok(key);
        }
        let likeness = |known: &&String| strsim::jaro_winkler(known, &key);
        let best = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        match best.filter(|best| likeness(best) > 0.8) {
            Some(best) => bail!("unknown key `{written}`; did you mean `{best}`?"),
            None => {
                bail!("unknown key `{written}`; the command `init` writes a file with every key")
            }
        }
    }

    fn normal_value(&self, key: &str, value: Value, folder: &Path) -> Result<Value> {
        Ok(match (value, self.flags.find(key)) {
            (Value::Array(items), _) => {
                let normal = items.into_iter().map(|item| self.normal_value(key, item, folder));
                Value::Array(normal.collect::<Result<_>>()?)
            }
            (Value::String(word), None) if key == "modes" => word.trim().to_lowercase().into(),
            (Value::String(word), None) if let Some(setting) = Definition::of(key) => {
                spelling(setting, word)
            }
            (Value::Integer(number), _) if key == "name" => number.to_string().into(),
            (Value::String(text), _) if key == "out" || self.flags.is_path(key) => {
                let path = std::path::absolute(folder.join(&text))
                    .with_context(|| format!("`{key}` is not a path"))?;
                let names_download =
                    key != "out" && !path.exists() && Download::named(&text).is_some();
                if names_download { text.into() } else { Value::try_from(path)? }
            }
            (value, Some(flag)) => typed(flag, &unquoted(&value)),
            (value, None) => value,
        })
    }
}

fn explain(error: toml::de::Error) -> anyhow::Error {
    anyhow!("bad setting: {}", error.to_string().trim().replace('\n', " "))
}

#[derive(Clone)]
pub struct Config {
    pub keys: ExperimentKeys,
    pub settings: Settings,
    /// The task's own flags.
    pub flags: Table,
    /// Whether `cohort` was given; the default shrinks to the number of users.
    pub has_cohort: bool,
    has_dropouts: bool,
}

impl Config {
    /// Lets one database be absent from a guarded run that does not say, if the storage has room with
    /// a model of these `tables`.
    pub fn settle_dropouts(&mut self, tables: &[ModelPart]) {
        if self.has_dropouts || !self.settings.guarded || self.settings.dropouts > 0 {
            return;
        }
        let spared = Settings { dropouts: 1, ..self.settings.clone() };
        let has_room = match tables {
            [] => spared.storage().plan().is_ok(),
            tables => Design::new(&spared, tables).is_ok(),
        };
        if has_room {
            self.settings = spared;
        }
    }

    /// Every key, for a file that repeats the run.
    pub fn table(&self) -> Result<Table> {
        let mut table = settings_table(&self.settings)?;
        table.extend(Table::try_from(&self.keys)?);
        table.extend(self.flags.clone());
        table.insert("format".into(), FORMAT.into());
        Ok(table)
    }

    pub fn note_large_shares(&self) {
        if self.settings.capacities.has_share_above_one() {
            aside(
                "note: a capacity above 1 counts as 1, since no database needs more than the whole model",
            );
        }
    }
}
