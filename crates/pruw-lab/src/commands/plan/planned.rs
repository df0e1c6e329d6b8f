//! A plan for each table of a model, beside the plans that it is compared with.

use anyhow::Result;
use pruw_coordinator::Design;
use pruw_model::Mode;
use pruw_model::Settings;
use pruw_plan::{Bucketing, Buckets, ModelPart, Plan, Planner, RoundBytes, Scheme};
use pruw_plan::{Cost, Route};
use serde_json::{Value, json};

use super::sizes::Sizes;

/// A table that is to be planned.
pub struct NamedPart {
    pub name: String,
    pub part: ModelPart,
}

pub struct PlannedTable {
    pub name: String,
    pub part: ModelPart,
    pub plan: Plan,
    /// The predicted bytes of one user in one round, for this table and its tally.
    pub bytes: RoundBytes,
    pub buckets: Option<usize>,
    /// Whether users read and write its several submodels whole.
    pub is_one_row: bool,
}

pub struct Planned {
    /// The first table's plan. Without a model it is in shares of any model.
    pub plan: Plan,
    pub tables: Vec<PlannedTable>,
    pub sizes: Option<Sizes>,
    pub paper_cost: Option<f64>,
    /// A plan for the relay scheme is shown beside the cost of the direct one.
    pub direct_cost: Option<f64>,
    pub route: Route,
}

impl Planned {
    pub fn new(settings: &Settings, model: &[NamedPart]) -> Result<Self> {
        let mut planned = Self::without_comparisons(settings, model)?;
        let cost_with = |settings: &Settings| {
            let other = Self::without_comparisons(settings, model).ok()?;
            Some(other.cost(&other.plan).total())
        };
        let mut other = settings.clone();
        other.scheme = Some(Scheme::Direct);
        if planned.scheme() == Scheme::Relay {
            planned.direct_cost = cost_with(&other);
        }
        other.planner = Planner::Paper;
        other.mode = Mode::Private;
        other.route = None;
        other.factors = None;
        other.buckets = Bucketing::Off;
        planned.paper_cost = cost_with(&other);
        Ok(planned)
    }

    fn without_comparisons(settings: &Settings, model: &[NamedPart]) -> Result<Self> {
        let mut tables = Vec::new();
        let mut sizes = None;
        let plan = if model.is_empty() {
            settings.storage().plan()?
        } else {
            let parts: Vec<ModelPart> = model.iter().map(|table| table.part).collect();
            let design = Design::new(settings, &parts)?;
            for (index, table) in model.iter().enumerate() {
                let spec = &design.model_tables()[index];
                tables.push(PlannedTable {
                    buckets: spec.layout.buckets.map(Buckets::count),
                    is_one_row: spec.submodels < table.part.shape.submodels,
                    name: table.name.clone(),
                    part: table.part,
                    plan: design.plans()[index].clone(),
                    bytes: design.private_bytes_of(index),
                });
            }
            sizes = Some(Sizes::new(&design, &parts));
            design.plan().clone()
        };
        Ok(Self {
            plan,
            tables,
            sizes,
            paper_cost: None,
            direct_cost: None,
            route: settings.route(),
        })
    }

    /// The symbols that users move for each parameter of a table with this `plan`.
    pub fn cost(&self, plan: &Plan) -> Cost {
        if self.route == Route::Gateway { Cost { read: 1.0, write: 1.0 } } else { plan.cost() }
    }

    pub fn scheme(&self) -> Scheme {
        self.plan.parts[0].code.scheme
    }

    /// The cohort from which the relay scheme moves fewer symbols in all, in multiples of M over a
    /// user's visits.
    pub fn break_even_per_submodel(&self) -> Option<f64> {
        let saving = self.direct_cost? - self.cost(&self.plan).total();
        if saving <= 1e-9 {
            return None;
        }
        Some(self.plan.coordinator_cost() / saving)
    }

    /// The share of the paper's cost that this plan saves.
    pub fn saving(&self) -> Option<f64> {
        Some(1.0 - self.cost(&self.plan).total() / self.paper_cost?)
    }

    /// The databases' shards that can be lost at once, without the loss of any table.
    pub fn losses_survived(&self) -> usize {
        let plans = self.tables.iter().map(|table| &table.plan).chain([&self.plan]);
        let codes = plans.flat_map(|plan| &plan.parts).map(|part| part.code);
        pruw_plan::losses_survived(self.plan.capacities.len(), codes)
    }

    /// The share of the whole model's size that `database` stores.
    pub fn used(&self, database: usize) -> f64 {
        if self.tables.len() <= 1 {
            return self.plan.used(database);
        }
        let mut stored = 0.0;
        let mut whole = 0.0;
        for PlannedTable { part, plan, .. } in &self.tables {
            let size = part.shape.submodels as f64 * part.shape.len as f64;
            stored += size * plan.used(database);
            whole += size;
        }
        stored / whole
    }

    pub fn json(&self) -> Value {
        let plan = &self.plan;
        let cost = self.cost(plan);
        let used: Vec<f64> = (0..plan.capacities.len()).map(|n| self.used(n)).collect();
        let tables: Vec<Value> =
            self.tables.iter().map(|table| table.json(self.cost(&table.plan))).collect();
        json!({
            "total_cost": cost.total(),
            "read_cost": cost.read,
            "write_cost": cost.write,
            "sections": sections_json(plan),
            "capacities": plan.capacities,
            "used": used,
            "paper_cost": self.paper_cost,
            "saving": self.saving(),
            "layout": self.sizes,
            "tables": tables,
            "losses_survived": self.losses_survived(),
            "factors": plan.parts[0].code.factors,
            "scheme": self.scheme(),
            "route": self.route,
            "coordinator_cost": plan.coordinator_cost(),
            "direct_cost": self.direct_cost,
            "break_even_per_submodel": self.break_even_per_submodel(),
        })
    }
}

impl PlannedTable {
    fn json(&self, cost: Cost) -> Value {
        let mut user_round = json!(self.bytes);
        user_round["private"] = self.bytes.total().into();
        json!({
            "name": self.name,
            "submodels": self.part.shape.submodels,
            "submodel_len": self.part.shape.len,
            "visits": self.part.visits,
            "buckets": self.buckets,
            "as_one_row": self.is_one_row,
            "total_cost": cost.total(),
            "read_cost": cost.read,
            "write_cost": cost.write,
            "factors": self.plan.parts[0].code.factors,
            "sections": sections_json(&self.plan),
            "user_round": user_round,
        })
    }
}

fn sections_json(plan: &Plan) -> Vec<Value> {
    let mut sections = Vec::new();
    for part in &plan.parts {
        let code = part.code;
        for section in &part.sections {
            sections.push(json!({
                "fraction": section.fraction,
                "k": code.k,
                "databases": Vec::from_iter(section.databases.iter()),
                "read_group": code.read_group(),
                "write_group": code.write_group(),
                "skips_one": code.skips_one,
            }));
        }
    }
    sections
}
