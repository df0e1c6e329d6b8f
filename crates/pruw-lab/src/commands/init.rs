//! `init`: a config file made from the flags and their help.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
use clap::Arg;
use pruw_model::Definition;

use crate::Outcome;
use crate::config::FORMAT;
use crate::context::CommandContext;
use crate::flags::{key_of, typed};
use crate::setting_flags::is_switch;

/// These defaults follow the task's flags or its number of users, which a value would override.
const LEFT_TO_THE_TASK: [&str; 3] = ["learning_rate", "clip", "cohort"];

pub fn run(context: &CommandContext, file: &Path) -> Result<Outcome> {
    let template = template(context)?;
    File::create_new(file)
        .and_then(|mut new| new.write_all(template.as_bytes()))
        .with_context(|| format!("cannot create {}", file.display()))?;
    let text = format!("Wrote {0}. Run it with: {1} compare {0}", file.display(), context.name);
    context.show(Outcome { text, ..Outcome::default() })
}

fn template(context: &CommandContext) -> Result<String> {
    let command = context.command()?;
    let defaults = context.default_keys()?;
    let compare = command.find_subcommand("compare").context("the program has no `compare`")?;
    let mut text = format!(
        "# Settings for `{} compare`, `train`, `sweep`, `audit` and `plan`. Flags override them.\n\
         # Paths are relative to this file.\n\nformat = {FORMAT}\n",
        context.name
    );
    for heading in
        ["Task", "Training", "Defences", "Devices", "The end of a round", "Storage", "Output"]
    {
        text += &format!("\n## {heading}\n");
        for flag in compare.get_arguments() {
            if flag.get_help_heading() == Some(heading) && !flag.is_hide_set() {
                text += &entry(flag, defaults.get(&key_of(flag)));
            }
        }
    }
    Ok(text
        + "\n## `sweep` runs every combination of these lists. Any key above can be listed.\n\n\
           # [sweep]\n# field = [\"m31\", \"p16\"]\n# seed = [1, 2, 3]\n")
}

/// A key under its help. One without a default is commented out.
fn entry(flag: &Arg, setting: Option<&toml::Value>) -> String {
    let key = key_of(flag);
    let is_switch = Definition::of(&key).is_some_and(is_switch);
    let mut help = flag.get_help().map(ToString::to_string).unwrap_or_default();
    let default = match flag.get_default_values() {
        [value] => Some(typed(flag, &value.to_string_lossy())),
        _ if !flag.get_action().takes_values() => Some(false.into()),
        _ => setting.cloned(),
    };
    if setting.is_some()
        && let Some(end) = help.rfind(" [default: ")
    {
        help.truncate(end);
    }
    let choices: Vec<String> =
        flag.get_possible_values().iter().map(|choice| choice.get_name().into()).collect();
    if flag.get_num_args().is_none_or(|count| count.takes_values())
        && flag.get_action().takes_values()
        && !is_switch
        && !choices.is_empty()
    {
        help += &format!(" ({})", choices.join(", "));
    }
    let line = match default {
        Some(value) if LEFT_TO_THE_TASK.contains(&&key[..]) => format!("# {key} = {value}"),
        Some(value) => format!("{key} = {value}"),
        None if is_switch => format!("# {key} = true"),
        None if key == "modes" => format!("# {key} = [\"plain\", \"private\"]"),
        None => format!("# {key} = …"),
    };
    format!("\n# {}\n{line}\n", help.replace('\n', "\n# "))
}
