//! `pruw plan`.

use anyhow::Result;
use pruw::plan::{Layout, Plan, Planner, Shape, Storage};
use serde::Serialize;
use serde_json::json;

use crate::args::PlanArgs;
use crate::config::Layers;
use crate::folder::Folder;
use crate::output::{Table, aside, bytes, percent, say, say_json};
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
    fn new(layout: &Layout, shape: Shape, width: usize) -> Self {
        let plain_bytes = 2 * size_of::<f32>() * shape.len;
        Self {
            padded_len: layout.padded_len,
            padding: layout.padding(),
            shard_bytes: (0..layout.databases)
                .map(|n| layout.rows_on(n) * shape.submodels * width)
                .collect(),
            symbol_bytes: layout.visit_symbols() * width,
            query_bytes: layout.query_symbols(shape.submodels) * width,
            plain_bytes,
            whole_bytes: plain_bytes * shape.submodels,
        }
    }
}

pub fn run(args: &PlanArgs) -> Result<()> {
    let mut layers = Layers::default();
    args.config.iter().try_for_each(|path| layers.add_file(path))?;
    layers.add_flags(&args.storage)?;
    let config = layers.resolve()?;
    config.note_large_shares();

    let (storage, width) = (config.settings.storage(), config.settings.field.symbol_bytes());
    let shape =
        args.submodels.zip(args.submodel_len).map(|(submodels, len)| Shape { submodels, len });
    let plan_with = |storage: &Storage| match shape {
        Some(shape) => storage
            .layouts(&[shape], width)
            .map(|(plan, layouts)| (plan, Some(Sized::new(&layouts[0], shape, width)))),
        None => storage.plan().map(|plan| (plan, None)),
    };
    let (plan, sized) = plan_with(&storage)?;
    let mut by_paper = storage.clone();
    by_paper.planner = Planner::Paper;
    let (cost, paper_cost) =
        (plan.cost(), plan_with(&by_paper).ok().map(|(plan, _)| plan.cost().total()));
    let saving = paper_cost.map(|paper| 1.0 - cost.total() / paper);

    if sized
        .as_ref()
        .is_some_and(|sized| sized.symbol_bytes + sized.query_bytes > sized.whole_bytes)
    {
        aside(
            "warning: private mode would move more bytes than `whole`, which sends every submodel",
        );
    }
    if let Some(out) = &args.out {
        let folder = Folder::open(out, false)?;
        folder.write("placement.svg", report::plan::placement(&plan)?)?;
        folder.write("cost.svg", report::plan::cost_against_capacity(&storage)?)?;
        aside(format_args!("Plots: {}", out.join("{placement,cost}.svg").display()));
    }
    if args.json {
        let sections = plan.parts.iter().flat_map(|part| {
            part.sections.iter().map(|section| {
                let (code, databases) = (part.code, Vec::from_iter(section.databases.iter()));
                json!({ "fraction": section.fraction, "k": code.k, "databases": databases,
                    "read_group": code.read_group(), "write_group": code.write_group(), "skips_one": code.skips_one })
            })
        });
        let used: Vec<f64> = (0..plan.capacities.len()).map(|n| plan.used(n)).collect();
        return say_json(&json!({
            "total_cost": cost.total(), "read_cost": cost.read, "write_cost": cost.write,
            "sections": Vec::from_iter(sections), "capacities": plan.capacities, "used": used,
            "paper_cost": paper_cost, "saving": saving, "layout": sized,
        }));
    }

    say(format_args!("{}\n\n{}\n", sections(&plan), databases(&plan, sized.as_ref())))?;
    let (read, write, total) = (cost.read, cost.write, cost.total());
    say(format_args!(
        "Predicted cost: {read:.3} to read + {write:.3} to write = {total:.3} symbols per parameter"
    ))?;
    match paper_cost.zip(saving) {
        _ if storage.planner == Planner::Paper => {}
        Some((paper, saving)) if saving > -1e-9 => {
            say(format_args!(
                "The paper's plan costs {paper:.3}; this one saves {}",
                percent(Some(saving.abs()))
            ))?;
        }
        Some((paper, _)) => say(format_args!("The paper's plan costs {paper:.3}"))?,
        None => say("The paper has no plan for this storage")?,
    }
    let Some(sized) = sized else { return Ok(()) };
    let [symbols, queries, plain, whole] =
        [sized.symbol_bytes, sized.query_bytes, sized.plain_bytes, sized.whole_bytes]
            .map(|count| bytes(count as f64));
    say(format_args!(
        "Predicted per visit: {symbols} and {queries} of queries, against {plain} plain and {whole} whole"
    ))?;
    say(format_args!("Padding: {}", percent(Some(sized.padding))))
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
