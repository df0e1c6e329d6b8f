//! `sweep`.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use clap::ArgMatches;
use pruw_coordinator::Summary;
use pruw_engine::{RunOptions, Workload};
use pruw_model::{Definition, Mode};
use serde_json::json;
use sha2::{Digest, Sha256};
use toml::{Table, Value};

use super::train::modes;
use crate::args::SweepArgs;
use crate::config::{FORMAT, Layers};
use crate::context::CommandContext;
use crate::experiment::Experiment;
use crate::folder::{CONFIG, Folder};
use crate::interrupt::Stopped;
use crate::invocation::Invocation;
use crate::output::{aside, unquoted};
use crate::report::sweep;
use crate::report::sweep::Cell;
use crate::setting_flags::settings_table;
use crate::threads::on_threads;
use crate::{Outcome, stored};

const MAX_RUNS: usize = 10_000;

type Axes = Vec<(String, Vec<Value>)>;

pub fn run(context: &CommandContext, args: &SweepArgs, matches: &ArgMatches) -> Result<Outcome> {
    crate::ignored::in_several_modes(matches)?;
    let mut invocation = Invocation::new(context, &args.run, matches, false)?;
    let mut grid = Layers::new(&context.flags);
    match invocation.layers.table.remove("sweep") {
        Some(Value::Table(axes)) => grid.table = axes,
        Some(_) => bail!("`sweep` must be a table of lists"),
        None => {}
    }
    for text in &args.vary {
        grid.add(axis(text)?, Path::new(""))?;
    }
    let (axes, seeds) = axes(&grid.table)?;
    let combinations = combinations(&axes);
    let keys = invocation.layers.experiment_keys()?;
    let modes = modes(&keys.modes, &[Mode::Plain, Mode::Whole, Mode::Private])?;

    if invocation.resume.is_none() {
        pin_defaults(context, &mut invocation.layers, &combinations)?;
    }
    let mut stored = invocation.layers.table.clone();
    stored.remove("out");
    stored.extend([("format".into(), FORMAT.into()), ("sweep".into(), grid.table.into())]);
    invocation.check_unchanged(&stored, &[])?;
    let folder = invocation.folder("sweep", keys.out.as_deref())?;
    let mut runner = Runner {
        context,
        folder: &folder,
        modes: &modes,
        axes: &axes,
        seeds: &seeds,
        done: HashMap::new(),
        missing: args.collect.then(BTreeMap::new),
    };
    let cells = on_threads(keys.threads, || {
        folder.write(CONFIG, toml::to_string(&stored)?)?;
        runner.cells(&invocation.layers, &combinations)
    })?;

    let mut json =
        json!({ "format": FORMAT, "cells": cells, "out": folder.path.to_string_lossy() });
    folder.write_json("sweep.json", &json)?;
    sweep::write(&folder, keys.name.as_deref(), &cells, &modes)?;
    let mut lines = vec![format!("{}\n", sweep::table(&cells, &modes))];
    lines.extend(sweep::findings(&cells));
    lines.push(sweep::LEGEND.into());
    lines.push(format!("Report: {}", folder.path.join("report.html").display()));
    if let Some(missing) = runner.missing {
        json["missing"] = missing.into_values().collect();
        json["text"] = lines.join("\n").into();
    }
    let runs = cells.iter().flat_map(|cell| cell.runs.clone()).collect();
    let outcome = context.show(Outcome::new(json, &lines).with_runs(runs, &folder.path))?;
    ensure!(args.collect || !outcome.runs.is_empty(), "no cell of the sweep could run");
    Ok(outcome)
}

/// Adds the defaults that all cells have in common, so that a cell which begins after an upgrade has them too.
fn pin_defaults(
    context: &CommandContext,
    layers: &mut Layers,
    combinations: &[Vec<(String, Value)>],
) -> Result<()> {
    let mut common: Option<Table> = None;
    for values in combinations {
        let mut cell = layers.clone();
        cell.table.extend(values.clone());
        let Ok(config) = cell.resolve(context.program) else { continue };
        let settings = settings_table(&config.settings)?;
        common.get_or_insert(settings.clone()).retain(|key, value| settings[key] == *value);
    }
    for (key, value) in common.unwrap_or_default() {
        // The default cohort shrinks to a cell's users, and a given one does not.
        if key != "cohort" {
            layers.set_default(&key, value);
        }
    }
    Ok(())
}

/// `KEY=A,B` as a table with one list.
fn axis(text: &str) -> Result<Table> {
    let (key, values) =
        text.split_once('=').with_context(|| format!("`{text}` is not of the form KEY=A,B"))?;
    let value = |text: &str| match text.parse() {
        Ok(number @ (Value::Integer(_) | Value::Float(_))) => number,
        _ => text.into(),
    };
    let values = values.split(if values.contains(';') { ';' } else { ',' }).map(str::trim);
    Ok(Table::from_iter([(
        key.into(),
        Value::Array(values.filter(|text| !text.is_empty()).map(value).collect()),
    )]))
}

/// The axes that make cells, and the seeds that each cell runs with.
fn axes(grid: &Table) -> Result<(Axes, Vec<Option<Value>>)> {
    ensure!(
        !grid.is_empty(),
        "say what to vary, as in --vary field=m31,p16, or add a [sweep] table to the config"
    );
    let mut axes = Axes::new();
    let mut seeds = vec![None];
    let mut runs = 1usize;
    for (key, values) in grid {
        let values = values.as_array().filter(|values| !values.is_empty());
        let values = values
            .with_context(|| format!("the sweep needs a list of values for `{key}`"))?
            .clone();
        runs = runs.saturating_mul(values.len());
        match &key[..] {
            "seed" => seeds = values.into_iter().map(Some).collect(),
            "mode" | "modes" | "out" | "threads" | "format" | "sweep" => {
                bail!("a sweep cannot vary `{key}`")
            }
            _ => axes.push((key.clone(), values)),
        }
    }
    ensure!(runs <= MAX_RUNS, "the sweep has {runs} combinations; the limit is {MAX_RUNS}");
    Ok((axes, seeds))
}

fn combinations(axes: &Axes) -> Vec<Vec<(String, Value)>> {
    axes.iter().fold(vec![Vec::new()], |so_far, (key, values)| {
        let extended =
            |start: &Vec<_>, value: &Value| [&start[..], &[(key.clone(), value.clone())]].concat();
        so_far
            .iter()
            .flat_map(|start| values.iter().map(move |value| extended(start, value)))
            .collect()
    })
}

struct Runner<'a> {
    context: &'a CommandContext<'a>,
    folder: &'a Folder,
    modes: &'a [Mode],
    axes: &'a Axes,
    seeds: &'a [Option<Value>],
    /// The runs that are finished, by the name of their folder.
    done: HashMap<String, Summary>,
    /// When only collecting: what it takes to make each run that is not there.
    missing: Option<BTreeMap<String, serde_json::Value>>,
}

impl Runner<'_> {
    /// Runs each combination on top of `layers`. One that is impossible keeps its error.
    fn cells(
        &mut self,
        layers: &Layers,
        combinations: &[Vec<(String, Value)>],
    ) -> Result<Vec<Cell>> {
        let mut cells = Vec::new();
        for (index, values) in combinations.iter().enumerate() {
            let shown = |(key, value): &(String, Value)| (key.clone(), unquoted(value));
            let mut cell = Cell::new(values.iter().map(shown).collect());
            aside(format_args!("cell {} of {}: {}", index + 1, combinations.len(), cell.title()));
            let mut layers = layers.clone();
            layers.table.extend(values.clone());
            match self.cell(layers) {
                Ok(runs) => (cell.folders, cell.runs) = runs.into_iter().unzip(),
                Err(_) if self.context.is_stopping() => bail!(Stopped(self.folder.path.clone())),
                Err(error) => {
                    aside(format_args!("  skipped: {error:#}"));
                    cell.error = Some(format!("{error:#}"));
                }
            }
            cells.push(cell);
        }
        Ok(cells)
    }

    /// Runs one cell, and gives each of its runs with the name of its folder.
    fn cell(&mut self, mut layers: Layers) -> Result<Vec<(String, Summary)>> {
        let mut runs = Vec::new();
        for seed in self.seeds {
            if let Some(seed) = seed {
                layers.table.insert("seed".into(), seed.clone());
            }
            // Private mode is last in the usual list and the one that can be impossible.
            for &mode in self.modes.iter().rev() {
                match self.run(layers.clone(), mode) {
                    Err(error) if self.missing.is_none() => return Err(error),
                    run => runs.push(run),
                }
            }
        }
        runs.into_iter().collect()
    }

    /// A run's folder is named after the settings that decide it, so a resume finds it again.
    fn run(&mut self, mut layers: Layers, mode: Mode) -> Result<(String, Summary)> {
        // Cells share the runs to which their settings make no difference.
        layers.table.retain(|key, _| {
            let setting = Definition::of(if key == "databases" { "capacities" } else { key });
            setting.is_none_or(|setting| setting.modes.contains(&mode)) && key != "modes"
        });
        layers.table.insert("mode".into(), mode.to_string().into());
        let mut deciding = layers.table.clone();
        deciding.retain(|key, _| key == "seed" || self.axes.iter().any(|(axis, _)| axis == key));
        let name =
            format!("cells/{mode}-{:.12}", hex::encode(Sha256::digest(deciding.to_string())));
        if self.missing.is_some() {
            return Ok((name.clone(), self.collect(name, layers)?));
        }
        if !self.done.contains_key(&name) {
            let path = self.folder.path.join(&name);
            let memory = self.context.memory_plan(Some(vec![mode]), Workload::ALL);
            // A run that has begun keeps the defaults that it began with.
            if path.join(CONFIG).exists() {
                let given = std::mem::take(&mut layers.table);
                layers.add_stored(&path.join(CONFIG))?;
                layers.table.extend(given);
            }
            let experiment = Experiment::load(self.context, &layers, &memory)?;
            experiment.print_notes();
            let folder = Folder::open(&path, true)?;
            let summary =
                experiment.run(&[mode], &folder, &RunOptions::default())?.runs.remove(0).summary;
            self.done.insert(name.clone(), summary);
        }
        Ok((name.clone(), self.done[&name].clone()))
    }

    /// The finished run in the folder `name`. If there is none it counts as missing, and the error
    /// is what its maker left in `error.txt`.
    fn collect(&mut self, name: String, mut layers: Layers) -> Result<Summary> {
        let config = layers.resolve(self.context.program)?;
        let path = self.folder.path.join(&name);
        let stored = stored::summaries_in(&path).unwrap_or_default().into_iter().next();
        let is_finished = |run: &Summary| run.rounds == config.settings.rounds || run.stopped_early;
        if let Some(run) = stored.filter(is_finished) {
            return Ok(run);
        }
        layers.table.remove("out");
        let paths = serde_json::to_value(self.context.flags.paths(&config.flags))?;
        let run =
            json!({ "folder": name, "config": toml::to_string(&layers.table)?, "paths": paths });
        self.missing.get_or_insert_default().insert(name, run);
        bail!(fs::read_to_string(path.join("error.txt")).unwrap_or("it has not run yet".into()))
    }
}
