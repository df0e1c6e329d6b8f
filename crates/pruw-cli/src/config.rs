//! Settings from files and flags, laid over each other.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use pruw::datasets::{Download, read_text};
use pruw::tasks::Recipe;
use pruw::{Mode, Settings};
use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use crate::output::aside;

/// The version of config files and run folders.
pub const FORMAT: i64 = 1;
const MAX_FILE_BYTES: u64 = 1 << 20;
const MAX_THREADS: usize = 1024;
const PATH_KEYS: [&str; 3] = ["data", "weights", "out"];
const WORD_KEYS: [&str; 6] = ["task", "mode", "modes", "planner", "field", "noise"];
const TEXT_KEYS: [&str; 3] = ["label_column", "user_column", "name"];
const SETUP_KEYS: [&str; 16] = [
    "format",
    "name",
    "task",
    "submodels",
    "data",
    "label_column",
    "user_column",
    "split",
    "users",
    "weights",
    "modes",
    "databases",
    "threads",
    "out",
    "checkpoint_every",
    "sweep",
];

/// The keys that the library's [`Settings`] lack.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Setup {
    pub name: Option<String>,
    pub task: Recipe,
    pub submodels: Option<usize>,
    pub data: Option<PathBuf>,
    pub label_column: Option<String>,
    pub user_column: Option<String>,
    pub split: Option<String>,
    pub users: Option<usize>,
    pub weights: Option<PathBuf>,
    pub modes: Option<Vec<Mode>>,
    pub checkpoint_every: Option<std::num::NonZeroUsize>,
    #[serde(skip_serializing)]
    pub threads: Option<usize>,
    #[serde(skip_serializing)]
    pub out: Option<PathBuf>,
}

/// The keys that were given, each in its one spelling.
#[derive(Clone, Default)]
pub struct Layers(pub Table);

impl Layers {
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

    pub fn add_flags(&mut self, flags: &impl Serialize) -> Result<()> {
        self.add(Table::try_from(flags)?, Path::new(""))
    }

    /// Lays `table` on top. Its paths are relative to `folder`.
    pub fn add(&mut self, table: Table, folder: &Path) -> Result<()> {
        let table = normalised(table, folder)?;
        if let Some(format) = table.get("format").filter(|&format| *format != FORMAT.into()) {
            bail!("it has format {format}, but this release reads format {FORMAT}");
        }
        self.0.extend(table);
        Ok(())
    }

    pub fn set_default(&mut self, key: &str, value: impl Into<Value>) {
        self.0.entry(key).or_insert(value.into());
    }

    pub fn resolve(&self) -> Result<Config> {
        let explain = |error: toml::de::Error| {
            anyhow!("bad setting: {}", error.to_string().trim().replace('\n', " "))
        };
        let setup: Setup = self.0.clone().try_into().map_err(explain)?;
        let mut settings = Table::try_from(setup.task.settings())?;
        settings
            .extend(self.0.clone().into_iter().filter(|(key, _)| !SETUP_KEYS.contains(&&key[..])));
        if let Some(count) = self.0.get("databases") {
            let given = &settings["capacities"];
            let text = unquoted(given).to_lowercase();
            ensure!(
                !text.contains([',', ';', '[']),
                "`databases` needs a single capacity to repeat, not {given}"
            );
            let count = count
                .as_integer()
                .filter(|&count| count > 0)
                .context("`databases` must be a number from 1")?;
            settings["capacities"] =
                format!("{}x{count}", text.split('x').next().unwrap_or_default()).into();
        }
        let settings = settings.try_into().map_err(explain)?;
        Ok(Config { setup, settings, has_cohort: self.0.contains_key("cohort") })
    }
}

fn normalised(table: Table, folder: &Path) -> Result<Table> {
    let mut normal = Table::new();
    for (written, value) in table {
        let key = known_key(&written)?;
        let value = match value {
            Value::Table(axes) if key == "sweep" => normalised(axes, folder)?.into(),
            value => normal_value(&key, value, folder)?,
        };
        ensure!(normal.insert(key, value).is_none(), "`{written}` is given twice");
    }
    Ok(normal)
}

fn known_key(written: &str) -> Result<String> {
    let key = written.trim().to_lowercase().replace('-', "_");
    let settings = serde_json::to_value(Settings::default())?;
    let known =
        || settings.as_object().into_iter().flatten().map(|(key, _)| &key[..]).chain(SETUP_KEYS);
    if known().any(|known| known == key) {
        return Ok(key);
    }
    let likeness = |known: &&str| strsim::jaro_winkler(known, &key);
    match known()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
        .filter(|best| likeness(best) > 0.8)
    {
        Some(best) => bail!("unknown key `{written}`; did you mean `{best}`?"),
        None => bail!("unknown key `{written}`; `pruw init` writes a file with every key"),
    }
}

fn normal_value(key: &str, value: Value, folder: &Path) -> Result<Value> {
    Ok(match value {
        Value::Array(items) => Value::Array(
            items.into_iter().map(|item| normal_value(key, item, folder)).collect::<Result<_>>()?,
        ),
        Value::String(word) if WORD_KEYS.contains(&key) => word.trim().to_lowercase().into(),
        Value::Integer(number) if TEXT_KEYS.contains(&key) => number.to_string().into(),
        Value::String(text) if PATH_KEYS.contains(&key) => {
            let path = std::path::absolute(folder.join(&text))
                .with_context(|| format!("`{key}` is not a path"))?;
            let names_download =
                key == "data" && !path.exists() && Download::named(&text).is_some();
            if names_download { text.into() } else { Value::try_from(path)? }
        }
        other => other,
    })
}

#[derive(Clone)]
pub struct Config {
    pub setup: Setup,
    pub settings: Settings,
    /// Whether `cohort` was given; the default shrinks to the number of users.
    pub has_cohort: bool,
}

impl Config {
    /// Every key, for a file that repeats the run.
    pub fn table(&self) -> Result<Table> {
        let mut table = Table::try_from(&self.settings)?;
        table.extend(Table::try_from(&self.setup)?);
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

pub fn unquoted(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

/// Sizes the global thread pool. Only a process's first call has an effect.
pub fn use_threads(threads: Option<usize>) -> Result<()> {
    if let Some(threads) = threads {
        ensure!(
            (1..=MAX_THREADS).contains(&threads),
            "threads must be from 1 to {MAX_THREADS}, not {threads}"
        );
        let _ = rayon::ThreadPoolBuilder::new().num_threads(threads).build_global();
    }
    Ok(())
}
