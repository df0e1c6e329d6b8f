//! The engine's settings as flags and as the values of config files, all made from their definitions.

use anyhow::{Result, anyhow};
use clap::builder::{BoolishValueParser, PossibleValuesParser, TypedValueParser};
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};
use pruw_model::{Definition, Settings, UNSET};
use serde::Serialize;
use toml::{Table, Value};

const STORAGE: &str = "Storage";
const DATABASES: &str = "databases";

/// The settings that were given as flags.
#[derive(Serialize)]
pub struct SettingFlags<const ONLY_STORAGE: bool>(Table);

impl<const ONLY_STORAGE: bool> Args for SettingFlags<ONLY_STORAGE> {
    fn augment_args(command: Command) -> Command {
        let offered = Settings::DEFINITIONS.iter().filter(|setting| {
            !ONLY_STORAGE
                || setting.key == "cohort"
                || [STORAGE, "Defences"].contains(&setting.heading)
        });
        let databases = Arg::new(DATABASES)
            .long(DATABASES)
            .value_name("N")
            .help_heading(STORAGE)
            .help("Use this many databases, each with the one capacity given")
            .value_parser(clap::value_parser!(u32).map(Value::from));
        command.args(offered.map(flag)).arg(databases).allow_negative_numbers(true)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<const ONLY_STORAGE: bool> FromArgMatches for SettingFlags<ONLY_STORAGE> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let keys = Settings::DEFINITIONS.iter().map(|setting| setting.key).chain([DATABASES]);
        let given =
            |key: &str| Some((key.into(), matches.try_get_one::<Value>(key).ok()??.clone()));
        Ok(Self(keys.filter_map(given).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|given| self.0.extend(given.0))
    }
}

/// Whether the setting is on or off.
pub fn is_switch(setting: &Definition) -> bool {
    setting.value == "on|off"
}

fn flag(setting: &'static Definition) -> Arg {
    let flag = Arg::new(setting.key)
        .long(setting.key.replace('_', "-"))
        .visible_aliases(setting.alias)
        .help(setting.help.trim().trim_end_matches('.'))
        .help_heading(setting.heading);
    let switch = BoolishValueParser::new().map(Value::Boolean);
    match setting.value {
        "" => flag
            .action(ArgAction::Set)
            .num_args(0..=1)
            .require_equals(true)
            .value_name("ON|OFF")
            .hide_possible_values(true)
            .default_missing_value("on")
            .value_parser(switch),
        _ if is_switch(setting) => {
            flag.value_name("ON|OFF").value_parser(switch).hide_possible_values(true)
        }
        choices if choices.contains('|') => flag
            .value_name(setting.key.to_uppercase())
            .ignore_case(true)
            .value_parser(PossibleValuesParser::new(choices.split('|')).map(Value::String)),
        name => flag
            .value_name(name)
            .allow_hyphen_values(name == "LIST")
            .value_parser(|text: &str| value_of(setting, text)),
    }
}

/// The `text` of a flag as a file would have it: a number, unless the setting is a text.
fn value_of(setting: &Definition, text: &str) -> Result<Value> {
    let is_text = serde_json::to_value(Settings::default())?[setting.key].is_string();
    let number = text.parse().map(Value::Integer).or(text.parse().map(Value::Float));
    let value = number.ok().filter(|_| !is_text).unwrap_or(text.into());
    if !is_text {
        set(&mut Settings::default(), setting.key, &value)?;
    }
    Ok(value)
}

/// A `word` of a file in the one spelling that the `setting` has for it.
pub fn spelling(setting: &Definition, word: String) -> Value {
    match &word.trim().to_lowercase()[..] {
        "on" | "true" if is_switch(setting) => true.into(),
        "off" | "false" if is_switch(setting) => false.into(),
        lower if lower == UNSET || setting.value.contains('|') => lower.into(),
        _ => word.into(),
    }
}

pub fn set(settings: &mut Settings, key: &str, value: &Value) -> Result<()> {
    if value.as_str() == Some(UNSET) && settings.set(key, serde_json::Value::Null).is_ok() {
        return Ok(());
    }
    settings
        .set(key, value.clone())
        .map_err(|error| anyhow!("bad setting: {} in `{key}`", error.message().trim()))
}

/// Every setting, so that no later default can change a stored run.
pub fn settings_table(settings: &Settings) -> Result<Table> {
    let mut table = Table::try_from(settings)?;
    for setting in Settings::DEFINITIONS {
        table.entry(setting.key).or_insert(UNSET.into());
    }
    Ok(table)
}
