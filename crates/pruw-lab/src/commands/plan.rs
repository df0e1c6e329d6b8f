//! `plan`.

use std::path::Path;

use anyhow::Result;
use clap::{ArgMatches, FromArgMatches};
use pruw_plan::{Layout, Plan, Planner, Shape, Storage};
use serde::Serialize;
use serde_json::{Value, json};

use crate::app::{App, Outcome};
use crate::args::{PlanArgs, SizeFlags};
use crate::config::Layers;
use crate::experiment::Experiment;
use crate::folder::Folder;
use crate::output::{Table, aside, bytes, percent};
use crate::report;

/// Predictions for one visit to a model of known size.
#[derive(Serialize)]
struct Sized {
    padded_len: usize,
    padding: f64,
    shard_bytes: Vec<usize>,
    symbol_bytes: usize,
    query_bytes: usize,
    plain_bytes: usize,
    whole_bytes: usize,
}

impl Sized {
    /// `shapes` are the submodels, and then any shared part, which a visit takes along.
    fn new(layouts: &[Layout], shapes: &[Shape], width: usize) -> Self {
        let sum = |count: &dyn Fn(&Layout, &Shape) -> usize| -> usize {
            layouts.iter().zip(shapes).map(|(layout, shape)| count(layout, shape)).sum()
        };
        let shard = |n| sum(&|layout, shape| layout.rows_on(n) * shape.submodels) * width;
        let both_ways = 2 * size_of::<f32>();
        Self {
            padded_len: layouts[0].padded_len,
            padding: layouts[0].padding(),
            shard_bytes: (0..layouts[0].databases).map(shard).collect(),
            symbol_bytes: sum(&|layout, _| layout.visit_symbols()) * width,
            query_bytes: sum(&|layout, shape| layout.query_symbols(shape.submodels)) * width,
            plain_bytes: sum(&|_, shape| shape.len) * both_ways,
            whole_bytes: sum(&|_, shape| shape.len * shape.submodels) * both_ways,
        }
    }
}

/// A plan, beside the paper's.
struct Planned {
    plan: Plan,
    sized: Option<Sized>,
    paper_cost: Option<f64>,
}

pub fn run(app: &App, args: &PlanArgs, matches: &ArgMatches) -> Result<Outcome> {
    let mut layers = Layers::new(&app.flags);
    if let Some(path) = &args.config {
        layers.add_file(path)?;
    }
    layers.add_flags(&args.storage)?;
    let (config, shapes) = if app.program.plans_for_its_model() {
        layers.add_flags(&app.flags.given(matches)?)?;
        let mut experiment = Experiment::load(app, &layers, None)?;
        let draft = experiment.draft(experiment.config.settings.mode)?;
        (experiment.config, draft.learner.anatomy().shapes())
    } else {
        let SizeFlags { submodels, submodel_len } = SizeFlags::from_arg_matches(matches)?;
        let shape = submodels.zip(submodel_len).map(|(submodels, len)| Shape { submodels, len });
        (layers.resolve(app.program)?, Vec::from_iter(shape))
    };
    config.note_large_shares();

    let storage = config.settings.storage();
    let planned = Planned::new(&storage, &shapes, config.settings.field.symbol_bytes())?;
    if let Some(sized) = &planned.sized
        && sized.symbol_bytes + sized.query_bytes > sized.whole_bytes
    {
        aside(
            "warning: private mode would move more bytes than `whole`, which sends every submodel",
        );
    }
    if let Some(out) = &args.out {
        draw(out, &planned.plan, &storage)?;
    }
    app.show(Outcome::new(planned.json(), &planned.lines(storage.planner)))
}

fn draw(out: &Path, plan: &Plan, storage: &Storage) -> Result<()> {
    let folder = Folder::open(out, false)?;
    folder.write("placement.svg", report::plan::placement(plan)?)?;
    folder.write("cost.svg", report::plan::cost_against_capacity(storage)?)?;
    aside(format_args!("Plots: {}", out.join("{placement,cost}.svg").display()));
    Ok(())
}

impl Planned {
    /// Without `shapes`, the plan is in shares of the model.
    fn new(storage: &Storage, shapes: &[Shape], width: usize) -> Result<Self> {
        let plan_with = |storage: &Storage| {
            if shapes.is_empty() {
                return Ok((storage.plan()?, None));
            }
            let (plan, layouts) = storage.layouts(shapes, width)?;
            anyhow::Ok((plan, Some(Sized::new(&layouts, shapes, width))))
        };
        let (plan, sized) = plan_with(storage)?;
        let mut by_paper = storage.clone();
        by_paper.planner = Planner::Paper;
        let paper_cost = plan_with(&by_paper).ok().map(|(plan, _)| plan.cost().total());
        Ok(Self { plan, sized, paper_cost })
    }

    fn saving(&self) -> Option<f64> {
        Some(1.0 - self.plan.cost().total() / self.paper_cost?)
    }

    fn losses_survived(&self) -> usize {
        pruw_plan::losses_survived(
            self.plan.capacities.len(),
            self.plan.parts.iter().map(|part| part.code),
        )
    }

    fn json(&self) -> Value {
        let (plan, cost, mut sections) = (&self.plan, self.plan.cost(), Vec::new());
        for part in &plan.parts {
            for section in &part.sections {
                let (code, databases) = (part.code, Vec::from_iter(section.databases.iter()));
                sections.push(json!({
                    "fraction": section.fraction, "k": code.k, "databases": databases,
                    "read_group": code.read_group(), "write_group": code.write_group(),
                    "skips_one": code.skips_one,
                }));
            }
        }
        let used: Vec<f64> = (0..plan.capacities.len()).map(|n| plan.used(n)).collect();
        json!({
            "total_cost": cost.total(), "read_cost": cost.read, "write_cost": cost.write,
            "sections": sections, "capacities": plan.capacities, "used": used,
            "paper_cost": self.paper_cost, "saving": self.saving(), "layout": self.sized,
            "losses_survived": self.losses_survived(),
        })
    }

    fn lines(&self, planner: Planner) -> Vec<String> {
        let (plan, cost) = (&self.plan, self.plan.cost());
        let (read, write, total) = (cost.read, cost.write, cost.total());
        let mut lines = vec![
            format!("{}\n\n{}\n", sections(plan), databases(plan, self.sized.as_ref())),
            format!(
                "Predicted cost: {read:.3} to read + {write:.3} to write = {total:.3} symbols per parameter"
            ),
        ];
        if planner != Planner::Paper {
            lines.push(match self.paper_cost.zip(self.saving()) {
                Some((paper, saving)) if saving > -1e-9 => {
                    let saving = percent(Some(saving.abs()));
                    format!("The paper's plan costs {paper:.3}; this one saves {saving}")
                }
                Some((paper, _)) => format!("The paper's plan costs {paper:.3}"),
                None => "The paper has no plan for this storage".into(),
            });
        }
        lines.push(format!(
            "It survives the loss of any {} databases' shards at once",
            self.losses_survived()
        ));
        if let Some(sized) = &self.sized {
            let [symbols, queries, plain, whole] =
                [sized.symbol_bytes, sized.query_bytes, sized.plain_bytes, sized.whole_bytes]
                    .map(|count| bytes(count as f64));
            lines.push(format!("Predicted per visit: {symbols} and {queries} of queries, against {plain} plain and {whole} whole"));
            lines.push(format!("Padding: {}", percent(Some(sized.padding))));
        }
        lines
    }
}

fn sections(plan: &Plan) -> Table {
    let rows = plan.parts.iter().flat_map(|part| {
        part.sections.iter().map(|section| {
            let code = part.code;
            let mut row = vec![section.databases.to_string(), percent(Some(section.fraction))];
            let write_group = code.write_group() - usize::from(code.skips_one);
            row.extend(
                [code.k, code.r, code.read_group(), write_group].map(|value| value.to_string()),
            );
            row.push(format!("{:.3}", code.cost().total()));
            row
        })
    });
    Table::new(
        &["section on databases", "share", "K", "R", "read group", "write group", "cost"],
        1,
        rows,
    )
}

fn databases(plan: &Plan, sized: Option<&Sized>) -> Table {
    let row = |(n, capacity): (usize, &f64)| {
        let shard = sized.map_or(String::new(), |sized| bytes(sized.shard_bytes[n] as f64));
        vec![n.to_string(), format!("{:.4}", plan.used(n)), format!("{capacity:.4}"), shard]
    };
    let header = ["database", "uses", "capacity", if sized.is_some() { "shard" } else { "" }];
    Table::new(&header, 1, plan.capacities.iter().enumerate().map(row))
}
