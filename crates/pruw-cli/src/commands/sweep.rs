//! `pruw sweep`.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use pruw::{Mode, RunOptions, Summary};
use serde_json::json;
use sha2::{Digest, Sha256};
use toml::{Table, Value};

use super::train::modes;
use crate::args::SweepArgs;
use crate::config::{FORMAT, Layers, unquoted};
use crate::experiment::Experiment;
use crate::folder::{CONFIG, Folder, Request};
use crate::interrupt::Stopped;
use crate::output::{aside, say, say_json};
use crate::report::sweep::{self, Cell};

const MAX_RUNS: usize = 10_000;
/// Keys that change nothing outside private mode, so that cells can share their other runs.
const PRIVATE_KEYS: [&str; 8] = [
    "capacities",
    "databases",
    "planner",
    "collusion",
    "dropouts",
    "upload_weight",
    "noise",
    "outage_rate",
];

type Axes = Vec<(String, Vec<Value>)>;

pub fn run(args: &SweepArgs) -> Result<()> {
    let mut request = Request::new(&args.run, false)?;
    let mut grid = match request.layers.0.remove("sweep") {
        Some(Value::Table(axes)) => Layers(axes),
        Some(_) => bail!("`sweep` must be a table of lists"),
        None => Layers::default(),
    };
    args.vary.iter().try_for_each(|text| grid.add(axis(text)?, Path::new("")))?;
    let (axes, seeds) = axes(&grid.0)?;
    let setup = request.layers.resolve()?.setup;
    let modes = modes(&setup.modes, &[Mode::Plain, Mode::Whole, Mode::Private])?;

    let mut stored = request.layers.0.clone();
    stored.remove("out");
    stored.extend([("format".into(), FORMAT.into()), ("sweep".into(), grid.0.into())]);
    request.check_unchanged(&stored)?;
    let folder = request.folder("sweep", setup.out.as_deref())?;
    folder.write(CONFIG, toml::to_string(&stored)?)?;

    let mut runner = Runner { folder: &folder, modes: &modes, axes: &axes, done: HashMap::new() };
    let combinations = combinations(&axes);
    let mut cells = Vec::new();
    for (index, values) in combinations.iter().enumerate() {
        let shown = |(key, value): &(String, Value)| (key.clone(), unquoted(value));
        let mut cell = Cell::new(values.iter().map(shown).collect());
        aside(format_args!("cell {} of {}: {}", index + 1, combinations.len(), cell.title()));
        let mut layers = request.layers.clone();
        layers.0.extend(values.clone());
        match runner.cell(layers, &seeds) {
            Ok(runs) => cell.runs = runs,
            Err(error) if error.is::<Stopped>() => bail!(Stopped(folder.path.clone())),
            Err(error) => {
                aside(format_args!("  skipped: {error:#}"));
                cell.error = Some(format!("{error:#}"));
            }
        }
        cells.push(cell);
    }

    let result = json!({ "format": FORMAT, "cells": cells, "out": folder.path.to_string_lossy() });
    folder.write_json("sweep.json", &result)?;
    sweep::write(&folder, setup.name.as_deref(), &cells, &modes)?;
    if args.run.json {
        say_json(&result)?;
    } else {
        say(format_args!(
            "{}\n\n{}",
            sweep::table(&cells, &modes),
            sweep::findings(&cells).join("\n")
        ))?;
        say(sweep::LEGEND)?;
        say(format_args!("Report: {}", folder.path.join("report.html").display()))?;
    }
    ensure!(cells.iter().any(|cell| cell.error.is_none()), "no cell of the sweep could run");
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
    let (mut axes, mut seeds, mut runs) = (Axes::new(), vec![None], 1usize);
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
    folder: &'a Folder,
    modes: &'a [Mode],
    axes: &'a Axes,
    done: HashMap<String, Summary>,
}

impl Runner<'_> {
    fn cell(&mut self, mut layers: Layers, seeds: &[Option<Value>]) -> Result<Vec<Summary>> {
        let mut runs = Vec::new();
        for seed in seeds {
            layers.0.extend(seed.clone().map(|seed| ("seed".into(), seed)));
            // Private mode is last in the usual list and the one that can be impossible.
            for &mode in self.modes.iter().rev() {
                runs.push(self.run(layers.clone(), mode)?);
            }
        }
        Ok(runs)
    }

    /// A run's folder is named after the settings that decide it, so a resume finds it again.
    fn run(&mut self, mut layers: Layers, mode: Mode) -> Result<Summary> {
        let is_float = matches!(mode, Mode::Plain | Mode::Whole);
        layers.0.retain(|key, _| {
            let is_idle = (mode != Mode::Private && PRIVATE_KEYS.contains(&key))
                || (is_float && ["field", "bound"].contains(&key));
            !is_idle && key != "modes"
        });
        layers.0.insert("mode".into(), mode.to_string().into());
        let mut deciding = layers.0.clone();
        deciding.retain(|key, _| key == "seed" || self.axes.iter().any(|(axis, _)| axis == key));
        let name = format!("{mode}-{:.12x}", Sha256::digest(deciding.to_string()));
        if !self.done.contains_key(&name) {
            let experiment = Experiment::load(layers.resolve()?)?;
            let folder = Folder::open(&self.folder.path.join("cells").join(&name), true)?;
            let summary =
                experiment.run(&[mode], &folder, &RunOptions::default())?.remove(0).summary;
            self.done.insert(name.clone(), summary);
        }
        Ok(self.done[&name].clone())
    }
}
