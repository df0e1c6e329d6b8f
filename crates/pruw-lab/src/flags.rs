//! A task's own flags, as command-line arguments, config keys and facts for workers.
//!
//! Values from all three meet in one table, which the task's own parser then reads. So a config
//! file gets the same defaults and checks as the command line.

use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command};
use pruw_datasets::Download;
use toml::{Table, Value};

use crate::output::unquoted;

/// Keeps the flags' ids apart from the lab's own.
const ID_PREFIX: &str = "task:";

/// A task's flag of this name says where it runs, not what, so a resume may change it.
pub const DEVICE: &str = "device";
/// As a fact it is for workers only.
const DEVICE_FACT: &str = "pruw.device";

pub struct TaskFlags {
    parser: Command,
    /// These are the keys of [`Program::local_flags`](crate::Program::local_flags).
    local_keys: Vec<String>,
}

pub fn key_of(flag: &Arg) -> String {
    flag.get_long().unwrap_or_default().to_lowercase().replace('-', "_")
}

fn has_type<T: 'static>(flag: &Arg) -> bool {
    flag.get_value_parser().type_id() == TypeId::of::<T>()
}

fn most_values(flag: &Arg) -> usize {
    flag.get_num_args().map_or(1, |range| range.max_values())
}

fn is_list(flag: &Arg) -> bool {
    matches!(flag.get_action(), ArgAction::Append) || most_values(flag) > 1
}

/// `text` as a config file would have it.
pub fn typed(flag: &Arg, text: &str) -> Value {
    let choices = flag.get_possible_values();
    let choice = choices.iter().find(|choice| choice.matches(text.trim(), true));
    let text = match choice {
        Some(choice) if !choices.iter().any(|exact| exact.get_name() == text) => choice.get_name(),
        _ => text,
    };
    match text.parse() {
        _ if has_type::<String>(flag) || has_type::<PathBuf>(flag) => text.into(),
        Ok(value @ (Value::Integer(_) | Value::Boolean(_))) if value.to_string() == text => value,
        Ok(value @ Value::Float(_)) if has_type::<f64>(flag) || has_type::<f32>(flag) => value,
        _ => text.into(),
    }
}

/// The value of `flag`, which `matches` know as `id`. A switch that is off has none.
fn value_of(flag: &Arg, id: &str, matches: &ArgMatches) -> Result<Option<Value>> {
    if matches!(flag.get_action(), ArgAction::Count) {
        let count = matches.get_count(id);
        return Ok((count > 0).then(|| Value::from(count)));
    }
    if !flag.get_action().takes_values() {
        let is_off = matches!(flag.get_action(), ArgAction::SetFalse);
        return Ok((matches.get_flag(id) != is_off).then_some(true.into()));
    }
    let Some(texts) = matches.get_raw(id) else { return Ok(None) };
    let mut values = Vec::new();
    for text in texts {
        let text = text.to_str().with_context(|| format!("`{}` is not Unicode", key_of(flag)))?;
        values.push(typed(flag, text));
    }
    Ok(if is_list(flag) || values.len() != 1 { Some(values.into()) } else { values.pop() })
}

/// The words that give `flag` this value.
fn words(flag: &Arg, value: &Value) -> Result<Vec<String>> {
    let key = key_of(flag);
    let name = format!("--{}", flag.get_long().unwrap_or_default());
    let text = unquoted(value);
    if matches!(flag.get_action(), ArgAction::Count) {
        let count = text.parse::<u8>().with_context(|| format!("`{key}` must be a small count"))?;
        return Ok(vec![name; count.into()]);
    }
    if !flag.get_action().takes_values() {
        let is_on =
            text.parse::<bool>().with_context(|| format!("`{key}` must be true or false"))?;
        return Ok(vec![name; is_on.into()]);
    }
    Ok(match value {
        Value::Array(items) if most_values(flag) > 1 || (items.is_empty() && !is_list(flag)) => {
            [name].into_iter().chain(items.iter().map(unquoted)).collect()
        }
        Value::Array(items) => {
            items.iter().map(|item| format!("{name}={}", unquoted(item))).collect()
        }
        _ => vec![format!("{name}={text}")],
    })
}

impl TaskFlags {
    pub fn new(parser: Command, local_keys: Vec<String>) -> Result<Self> {
        let mut keys = BTreeSet::new();
        for flag in parser.get_arguments() {
            let id = flag.get_id();
            let key = key_of(flag);
            ensure!(flag.get_long().is_some(), "the task's flag `{id}` needs #[arg(long)]");
            ensure!(keys.insert(key), "there are two flags named `{id}`: rename the task's own");
        }
        let mut parser = parser
            .no_binary_name(true)
            .disable_help_flag(true)
            .disable_version_flag(true)
            .allow_negative_numbers(true);
        parser.build();
        Ok(Self { parser, local_keys })
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arg> {
        self.parser.get_arguments()
    }

    pub fn find(&self, key: &str) -> Option<&Arg> {
        self.iter().find(|flag| key_of(flag) == key)
    }

    pub fn is_path(&self, key: &str) -> bool {
        self.find(key).is_some_and(has_type::<PathBuf>)
    }

    /// Whether the flag is only about how this process works.
    pub fn is_local(&self, key: &str) -> bool {
        self.local_keys.iter().any(|local| local == key)
    }

    /// The files and folders that `values` name, by key.
    pub fn paths(&self, values: &Table) -> BTreeMap<String, PathBuf> {
        let place = |(key, value): (&String, &Value)| {
            Some((key.clone(), Download::resolve(Path::new(value.as_str()?))))
        };
        values
            .iter()
            .filter(|(key, _)| self.is_path(key))
            .filter_map(place)
            .filter(|(_, path)| path.exists())
            .collect()
    }

    /// Adds the flags whose names are free to `command`. None is required or tied to another
    /// there, since a file may give the rest.
    pub fn offer(&self, command: Command) -> Command {
        let mut command = command.mut_args(|other| self.without_taken_aliases(other));
        for flag in self.iter() {
            if command.get_arguments().any(|other| other.get_long() == flag.get_long()) {
                continue;
            }
            let mut copy = Arg::new(format!("{ID_PREFIX}{}", key_of(flag)))
                .long(flag.get_long().unwrap_or_default().to_owned())
                .visible_aliases(flag.get_all_aliases().into_iter().flatten().map(String::from))
                .short(flag.get_short().filter(|&short| short != 'h'))
                .help(flag.get_help().cloned().unwrap_or_default())
                .help_heading("Task")
                .hide(flag.is_hide_set())
                .action(flag.get_action().clone());
            if flag.get_action().takes_values() {
                copy = copy
                    .value_parser(flag.get_value_parser().clone())
                    .value_names(flag.get_value_names().unwrap_or_default())
                    .num_args(flag.get_num_args().unwrap_or_default())
                    .value_delimiter(flag.get_value_delimiter())
                    .default_values(flag.get_default_values())
                    .allow_negative_numbers(true)
                    .ignore_case(flag.is_ignore_case_set());
            }
            command = command.arg(copy);
        }
        command
    }

    /// A task's own `--lr` must reach the task, and not the flag for which that is a short name.
    fn without_taken_aliases(&self, flag: Arg) -> Arg {
        let mut aliases = Vec::new();
        for alias in flag.get_visible_aliases().into_iter().flatten() {
            if self.iter().all(|own| own.get_long() != Some(alias)) {
                aliases.push(alias.to_owned());
            }
        }
        flag.alias(None).visible_aliases(aliases)
    }

    /// The flags that were typed for a command that [offers](Self::offer) them.
    pub fn given(&self, matches: &ArgMatches) -> Result<Table> {
        let mut table = Table::new();
        for flag in self.iter() {
            let id = format!("{ID_PREFIX}{}", key_of(flag));
            if matches.try_contains_id(&id).is_ok()
                && matches.value_source(&id) == Some(ValueSource::CommandLine)
                && let Some(value) = value_of(flag, &id, matches)?
            {
                table.insert(key_of(flag), value);
            }
        }
        Ok(table)
    }

    /// Has the task's parser read those of the keys in `table` that are its own.
    pub fn parse(&self, table: &Table) -> Result<ArgMatches> {
        let mut line = Vec::new();
        for flag in self.iter() {
            if let Some(value) = table.get(&key_of(flag)) {
                line.extend(words(flag, value)?);
            }
        }
        self.parser.clone().try_get_matches_from(line).map_err(|error| {
            let text = error.to_string();
            let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
            anyhow!("bad setting: {}", cause.split_whitespace().collect::<Vec<_>>().join(" "))
        })
    }

    /// Every flag that has a value after [parsing](Self::parse), defaults too.
    pub fn values(&self, parsed: &ArgMatches) -> Result<Table> {
        let mut table = Table::new();
        for flag in self.iter() {
            if let Some(value) = value_of(flag, flag.get_id().as_str(), parsed)? {
                table.insert(key_of(flag), value);
            }
        }
        Ok(table)
    }

    /// `values` as facts to add to a task's `description`. A file may move before a resume only if
    /// the description has its hash, as `KEY_sha256`.
    pub fn facts(
        &self,
        values: &Table,
        description: &BTreeMap<String, String>,
        for_devices: bool,
    ) -> BTreeMap<String, String> {
        let mut facts = BTreeMap::new();
        for (key, value) in values {
            if self.is_local(key) {
                continue;
            }
            if key == DEVICE {
                facts.insert(DEVICE_FACT.into(), unquoted(value));
                continue;
            }
            if self.is_path(key) {
                facts.insert(format!("{key}_path"), unquoted(value));
            }
            // Devices must not learn the coordinator's paths.
            if !self.is_path(key)
                || !for_devices && !description.contains_key(&format!("{key}_sha256"))
            {
                facts.insert(key.clone(), unquoted(value));
            }
        }
        facts
    }

    /// The values that a coordinator put among its [facts](Self::facts).
    pub fn values_in(&self, facts: &BTreeMap<String, String>) -> Table {
        let mut table = Table::new();
        for flag in self.iter() {
            let key = key_of(flag);
            let suffix = if self.is_path(&key) { "_path" } else { "" };
            let name = if key == DEVICE { DEVICE_FACT.into() } else { format!("{key}{suffix}") };
            if let Some(text) = facts.get(&name) {
                let list =
                    text.parse().ok().filter(|value: &Value| is_list(flag) && value.is_array());
                table.insert(key, list.unwrap_or_else(|| typed(flag, text)));
            }
        }
        table
    }
}
