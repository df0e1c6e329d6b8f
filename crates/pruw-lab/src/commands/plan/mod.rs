//! `plan`. It works out what is `planned`, with its `sizes`, and shows that as JSON or as `text`.

mod planned;
mod sizes;
mod text;

use std::path::Path;

use anyhow::Result;
use clap::{ArgMatches, FromArgMatches};
use pruw_model::{Mode, Resolved};
use pruw_plan::{ModelPart, Plan, Shape, Storage};

use self::planned::{NamedPart, Planned};
use crate::args::{PlanArgs, SizeFlags};
use crate::config::Layers;
use crate::context::CommandContext;
use crate::experiment::Experiment;
use crate::folder::Folder;
use crate::memory::{MemoryPlan, resident_bytes};
use crate::output::{aside, bytes};
use crate::{Outcome, report};

pub fn run(context: &CommandContext, args: &PlanArgs, matches: &ArgMatches) -> Result<Outcome> {
    let mut layers = Layers::new(&context.flags);
    if let Some(path) = &args.config {
        layers.add_file(path)?;
    }
    layers.add_flags(&args.storage)?;
    let mut model = Vec::new();
    let mut memory = MemoryPlan::unchecked();
    memory.modes = Some(vec![Mode::Private]);
    let mut predicted_memory = None;
    let config = if context.program.plans_for_its_model() {
        layers.add_flags(&context.flags.given(matches)?)?;
        let mut experiment = Experiment::load(context, &layers, &memory)?;
        predicted_memory = experiment.predicted_memory;
        let built = experiment.build(experiment.config.settings.mode)?;
        for table in built.learner.schema().tables() {
            model.push(NamedPart { name: table.name().into(), part: table.part() });
        }
        experiment.config
    } else {
        let SizeFlags { submodels, submodel_len, visits } = SizeFlags::from_arg_matches(matches)?;
        let mut config = layers.resolve(context.program)?;
        if let Some((submodels, len)) = submodels.zip(submodel_len) {
            let visits = visits.map_or(1, usize::from).min(submodels);
            let part = ModelPart { shape: Shape { submodels, len }, visits };
            model.push(NamedPart { name: "submodels".into(), part });
            config.settle_dropouts(&[part]);
            let resolved = Resolved::new(&config.settings, false);
            predicted_memory =
                memory.predict(&config.settings, &resolved, &[part], resident_bytes(), 0.0).ok();
        } else {
            config.settle_dropouts(&[]);
        }
        config
    };
    config.note_large_shares();

    let storage = config.settings.storage();
    let planned = Planned::new(&config.settings, &model)?;
    if let Some(sizes) = &planned.sizes
        && sizes.user_round.private > sizes.user_round.whole
    {
        aside(
            "warning: private mode would move more bytes than `whole`, which sends every submodel",
        );
    }
    if let Some(out) = &args.out {
        draw(out, &planned.plan, &storage)?;
    }
    let mut json = planned.json();
    let mut lines = text::lines(&planned, storage.planner);
    if let Some(predicted) = predicted_memory {
        json["predicted_memory_bytes"] = (predicted as u64).into();
        let cohort = config.settings.cohort;
        lines.push(format!(
            "Predicted peak memory to simulate it with a cohort of {cohort}: {}",
            bytes(predicted)
        ));
    }
    context.show(Outcome::new(json, &lines))
}

fn draw(out: &Path, plan: &Plan, storage: &Storage) -> Result<()> {
    let folder = Folder::open(out, false)?;
    folder.write("placement.svg", report::plan::placement(plan)?)?;
    folder.write("cost.svg", report::plan::cost_against_capacity(storage)?)?;
    aside(format_args!("Plots: {}", out.join("{placement,cost}.svg").display()));
    Ok(())
}
