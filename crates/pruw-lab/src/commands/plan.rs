//! `plan`.

use std::path::Path;

use anyhow::Result;
use clap::{ArgMatches, FromArgMatches};
use pruw_engine::{Design, Settings};
use pruw_plan::{ModelPart, Plan, Planner, RoundBytes, Scheme, Shape, Storage};
use pruw_protocol::TableSpec;
use serde::Serialize;
use serde_json::{Value, json};

use crate::args::{PlanArgs, SizeFlags};
use crate::config::Layers;
use crate::context::CommandContext;
use crate::experiment::Experiment;
use crate::folder::Folder;
use crate::output::{Table, aside, bytes, percent};
use crate::{Outcome, report};

/// Predictions for a model of known size. A visit takes any shared part along.
#[derive(Serialize)]
struct Sized {
    padded_len: usize,
    padding: f64,
    shard_bytes: Vec<usize>,
    symbol_bytes: usize,
    query_bytes: usize,
    plain_bytes: usize,
    whole_bytes: usize,
    user_round: UserRound,
    /// The bytes of a whole round between the databases and the coordinator.
    relay_bytes: usize,
    break_even_cohort: Option<usize>,
}

/// All bytes of one user in one round.
#[derive(Serialize)]
struct UserRound {
    visits: usize,
    private: usize,
    plain: usize,
    /// Plain training with two bytes a value is the fair baseline in a 16-bit field, and is given
    /// only there.
    #[serde(skip_serializing_if = "Option::is_none")]
    plain_16_bit: Option<usize>,
    whole: usize,
    #[serde(flatten)]
    parts: RoundBytes,
}

impl Sized {
    fn new(design: &Design, visits: usize) -> Self {
        let tables = design.model_tables();
        let sum = |count: &dyn Fn(&TableSpec) -> usize| -> usize { tables.iter().map(count).sum() };
        let layout = &tables[0].layout;
        let width = tables[0].field.symbol_bytes();
        let parts = design.private_bytes();
        let [plain, whole] = design.bytes_in_the_clear();
        let both_ways = 2 * size_of::<f32>();
        let values = visits * layout.len + tables.get(1).map_or(0, |shared| shared.layout.len);
        let plain_16_bit = (width == 2).then(|| plain - values * both_ways / 2);
        Self {
            padded_len: layout.padded_len,
            padding: layout.padding(),
            shard_bytes: (0..layout.databases)
                .map(|n| sum(&|table| table.shard_bytes(n)))
                .collect(),
            symbol_bytes: sum(&|table| table.layout.visit_symbols()) * width,
            query_bytes: sum(&|table| table.layout.query_symbols(table.submodels)) * width,
            plain_bytes: sum(&|table| table.layout.len) * both_ways,
            whole_bytes: sum(&|table| table.layout.len * table.submodels) * both_ways,
            user_round: UserRound {
                visits,
                private: parts.total(),
                plain,
                plain_16_bit,
                whole,
                parts,
            },
            relay_bytes: design.relay_bytes(),
            break_even_cohort: design.break_even_cohort(),
        }
    }
}

impl UserRound {
    fn lines(&self) -> [String; 2] {
        let Self { visits, private, plain, plain_16_bit, whole, parts } = *self;
        let size = |count: usize| bytes(count as f64);
        let [over_plain, over_whole] = [plain, whole].map(|other| private as f64 / other as f64);
        let verdict = match private > whole {
            true => format!(
                "{over_whole:.2} times whole ({}), so sending the whole model is cheaper",
                size(whole)
            ),
            false => format!("1/{:.1} of whole ({})", over_whole.recip(), size(whole)),
        };
        let in_16_bits = plain_16_bit.map_or(String::new(), |plain| {
            format!(" {:.2} times 16-bit plain,", private as f64 / plain as f64)
        });
        [
            format!(
                "Predicted for a user's round of {visits} visit(s): {} = {} of data + {} of queries + {} of tally + {} of heads",
                size(private),
                size(parts.data),
                size(parts.queries),
                size(parts.tally),
                size(parts.heads)
            ),
            format!(
                "That is {over_plain:.2} times plain ({}),{in_16_bits} and {verdict}",
                size(plain)
            ),
        ]
    }
}

/// A plan, beside the paper's.
struct Planned {
    plan: Plan,
    sized: Option<Sized>,
    paper_cost: Option<f64>,
    /// Beside a plan for the relay scheme, the direct one's.
    direct_cost: Option<f64>,
}

pub fn run(context: &CommandContext, args: &PlanArgs, matches: &ArgMatches) -> Result<Outcome> {
    let mut layers = Layers::new(&context.flags);
    if let Some(path) = &args.config {
        layers.add_file(path)?;
    }
    layers.add_flags(&args.storage)?;
    let (config, parts) = if context.program.plans_for_its_model() {
        layers.add_flags(&context.flags.given(matches)?)?;
        let mut experiment = Experiment::load(context, &layers, None)?;
        let draft = experiment.draft(experiment.config.settings.mode)?;
        (experiment.config, draft.learner.anatomy().parts())
    } else {
        let SizeFlags { submodels, submodel_len, visits } = SizeFlags::from_arg_matches(matches)?;
        let part = submodels.zip(submodel_len).map(|(submodels, len)| ModelPart {
            shape: Shape { submodels, len },
            visits: visits.map_or(1, usize::from).min(submodels),
        });
        (layers.resolve(context.program)?, Vec::from_iter(part))
    };
    config.note_large_shares();

    let storage = config.settings.storage();
    let planned = Planned::new(&config.settings, &parts)?;
    if let Some(sized) = &planned.sized
        && sized.user_round.private > sized.user_round.whole
    {
        aside(
            "warning: private mode would move more bytes than `whole`, which sends every submodel",
        );
    }
    if let Some(out) = &args.out {
        draw(out, &planned.plan, &storage)?;
    }
    context.show(Outcome::new(planned.json(), &planned.lines(storage.planner)))
}

fn draw(out: &Path, plan: &Plan, storage: &Storage) -> Result<()> {
    let folder = Folder::open(out, false)?;
    folder.write("placement.svg", report::plan::placement(plan)?)?;
    folder.write("cost.svg", report::plan::cost_against_capacity(storage)?)?;
    aside(format_args!("Plots: {}", out.join("{placement,cost}.svg").display()));
    Ok(())
}

impl Planned {
    /// Without `parts`, the plan is in shares of the model.
    fn new(settings: &Settings, parts: &[ModelPart]) -> Result<Self> {
        let plan_with = |settings: &Settings| {
            let Some(first) = parts.first() else { return Ok((settings.storage().plan()?, None)) };
            let design = Design::new(settings, parts)?;
            anyhow::Ok((design.plan().clone(), Some(Sized::new(&design, first.visits))))
        };
        let (plan, sized) = plan_with(settings)?;
        let cost_with =
            |settings: &Settings| plan_with(settings).ok().map(|(plan, _)| plan.cost().total());
        let mut other = settings.clone();
        other.scheme = Some(Scheme::Direct);
        let direct_cost =
            if plan.parts[0].scheme == Scheme::Relay { cost_with(&other) } else { None };
        other.planner = Planner::Paper;
        other.factors = None;
        Ok(Self { plan, sized, paper_cost: cost_with(&other), direct_cost })
    }

    /// The cohort from which the relay scheme moves fewer symbols in all, in multiples of M over a
    /// user's visits.
    fn break_even_per_submodel(&self) -> Option<f64> {
        let saving =
            Some(self.direct_cost? - self.plan.cost().total()).filter(|&saving| saving > 1e-9)?;
        Some(self.plan.coordinator_cost() / saving)
    }

    /// What the relay scheme moves beside users' bytes, and when that pays.
    fn relay_lines(&self) -> [String; 2] {
        let mut moved = format!(
            "That is users' cost. Each round the relay also moves {:.3} symbols per parameter of the whole model",
            self.plan.coordinator_cost()
        );
        let cohort = match &self.sized {
            Some(sized) => {
                moved += &format!(", or {}", bytes(sized.relay_bytes as f64));
                sized.break_even_cohort.map(|cohort| cohort.to_string())
            }
            None => self
                .break_even_per_submodel()
                .map(|times| format!("{times:.2} times the number of submodels")),
        };
        let pays = match (self.direct_cost, cohort) {
            (None, _) => "The direct scheme has no plan for this storage".into(),
            (Some(direct), None) => {
                format!("The direct scheme costs {direct:.3}, and moves less at any cohort")
            }
            (Some(direct), Some(cohort)) => format!(
                "The direct scheme costs {direct:.3}; relay moves less in all from a cohort of {cohort}"
            ),
        };
        [moved, pays]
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
        let plan = &self.plan;
        let cost = self.plan.cost();
        let mut sections = Vec::new();
        for part in &plan.parts {
            for section in &part.sections {
                let code = part.factored();
                let databases = Vec::from_iter(section.databases.iter());
                sections.push(json!({
                    "fraction": section.fraction, "k": code.code.k, "databases": databases,
                    "read_group": code.read_group(), "write_group": code.write_group(),
                    "skips_one": code.code.skips_one,
                }));
            }
        }
        let used: Vec<f64> = (0..plan.capacities.len()).map(|n| plan.used(n)).collect();
        json!({
            "total_cost": cost.total(), "read_cost": cost.read, "write_cost": cost.write,
            "sections": sections, "capacities": plan.capacities, "used": used,
            "paper_cost": self.paper_cost, "saving": self.saving(), "layout": self.sized,
            "losses_survived": self.losses_survived(), "factors": plan.parts[0].factors,
            "scheme": plan.parts[0].scheme, "coordinator_cost": plan.coordinator_cost(),
            "direct_cost": self.direct_cost, "break_even_per_submodel": self.break_even_per_submodel(),
        })
    }

    fn lines(&self, planner: Planner) -> Vec<String> {
        let plan = &self.plan;
        let cost = self.plan.cost();
        let read = cost.read;
        let write = cost.write;
        let total = cost.total();
        let mut lines = vec![
            format!("{}\n\n{}\n", sections(plan), databases(plan, self.sized.as_ref())),
            format!(
                "Predicted cost: {read:.3} to read + {write:.3} to write = {total:.3} symbols per parameter"
            ),
        ];
        if plan.parts[0].scheme == Scheme::Relay {
            lines.extend(self.relay_lines());
        } else if planner != Planner::Paper {
            lines.push(match self.paper_cost.zip(self.saving()) {
                Some((paper, saving)) if saving > -1e-9 => {
                    let saving = percent(Some(saving.abs()));
                    format!("The paper's plan costs {paper:.3}; this one saves {saving}")
                }
                Some((paper, _)) => {
                    format!("The paper's plan costs {paper:.3}, without its queries")
                }
                None => "The paper has no plan for this storage".into(),
            });
        }
        lines.push(format!(
            "It survives the loss of any {} databases' shards at once",
            self.losses_survived()
        ));
        if let Some(sized) = &self.sized {
            lines.extend(sized.user_round.lines());
            lines.push(format!("Padding: {}", percent(Some(sized.padding))));
        }
        lines
    }
}

fn sections(plan: &Plan) -> Table {
    let rows = plan.parts.iter().flat_map(|part| {
        part.sections.iter().map(|section| {
            let code = part.code;
            let factored = part.factored();
            let mut row = vec![section.databases.to_string(), percent(Some(section.fraction))];
            let write_group = factored.write_group() - usize::from(code.skips_one);
            row.extend(
                [code.k, code.r, part.factors, factored.read_group(), write_group]
                    .map(|value| value.to_string()),
            );
            row.push(format!("{:.3}", factored.cost().total()));
            row
        })
    });
    Table::new(
        &[
            "section on databases",
            "share",
            "K",
            "R",
            "factors",
            "read group",
            "write group",
            "cost",
        ],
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
