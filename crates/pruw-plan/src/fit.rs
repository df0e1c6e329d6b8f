//! From the storage at hand to the plan with the least cost, and to a layout for each table.

use num_traits::{ToPrimitive, Zero};

use crate::capacity::Capacity;
use crate::code::has_few_sets;
use crate::code::losses_survived;
use crate::exact::{Ratio, float, ratio};
use crate::optimal::Price;
use crate::plan::Allocation;
use crate::rounding::Room;
use crate::{Code, Layout, Plan, PlanError, Planner, Scheme, Shape, Storage, optimal, paper};
use crate::{Route, affords_seeds};

/// The most parameters in one table.
const MAX_PARAMETERS: u64 = 1 << 40;

/// A table's plan and layout, with the room that each database has for it.
#[derive(Clone)]
pub(crate) struct Fitted {
    pub(crate) plan: Plan,
    pub(crate) layout: Layout,
    pub(crate) rooms: Vec<Room>,
}

pub(crate) fn largest_first(capacities: &[f64]) -> Vec<usize> {
    let mut databases: Vec<usize> = (0..capacities.len()).collect();
    databases.sort_by(|&a, &b| capacities[b].total_cmp(&capacities[a]));
    databases
}

impl Storage {
    /// The plan for capacities that are all shares.
    pub fn plan(&self) -> Result<Plan, PlanError> {
        self.plan_for(None)
    }

    /// The plan with the least cost, without queries, for a model that consists of `tables`, and a
    /// layout for each of them.
    /// Capacities given as sizes hold for all tables together.
    pub fn layouts(
        &self,
        tables: &[Shape],
        symbol_bytes: usize,
    ) -> Result<(Plan, Vec<Layout>), PlanError> {
        let (_, tables) = self.fit(tables, symbol_bytes)?;
        Ok((tables[0].plan.clone(), tables.into_iter().map(|table| table.layout).collect()))
    }

    /// The capacities as shares, and each table at the least cost. Only the first has factors.
    pub(crate) fn fit(
        &self,
        tables: &[Shape],
        symbol_bytes: usize,
    ) -> Result<(Vec<Ratio>, Vec<Fitted>), PlanError> {
        let fits = |table: &Shape| {
            table
                .submodels
                .checked_mul(table.len)
                .is_some_and(|size| (1..=MAX_PARAMETERS).contains(&(size as u64)))
        };
        if tables.is_empty() || symbol_bytes == 0 || !tables.iter().all(fits) {
            let rule = "between 1 and 2^40 parameters";
            return Err(PlanError::Setting { name: "the model's size", rule });
        }
        // Rounding to whole rows can overstep a size. Then plan for a slightly larger model.
        let mut slack = 0;
        loop {
            let bytes = |t: &Shape| ratio(t.submodels) * ratio(t.len + slack) * ratio(symbol_bytes);
            let model_bytes: Ratio = tables.iter().map(bytes).sum();
            let mut plan = self.plan_for(Some(&model_bytes))?;
            let mut fitted = Vec::new();
            for (index, table) in tables.iter().enumerate() {
                if index == 1 && self.factors.is_some() {
                    plan = Self { factors: None, ..self.clone() }.plan_for(Some(&model_bytes))?;
                }
                let rooms = self.rooms(&(ratio(table.len + slack) / &model_bytes));
                let layout = Layout::round(&plan, table.len, &rooms, self);
                if let Some(layout) = layout {
                    fitted.push(Fitted { plan: plan.clone(), layout, rooms });
                }
            }
            if fitted.len() == tables.len() {
                return Ok((self.capacities.shares(Some(&model_bytes))?, fitted));
            }
            slack += 1 + slack / 2;
        }
    }

    /// The mix of all codes with so many `factors` that has the least `price`, if any fits.
    pub(crate) fn cheapest_mix(
        &self,
        shares: &[Ratio],
        factors: usize,
        price: Price,
    ) -> Result<Option<Vec<Allocation>>, PlanError> {
        if factors >= shares.len() || self.least_spare(factors) >= shares.len() {
            return Ok(None);
        }
        optimal::plan(shares, &optimal::all_codes(self, factors, price), price)
    }

    fn rooms(&self, rows_per_byte: &Ratio) -> Vec<Room> {
        let room = |capacity: &Capacity| match capacity {
            Capacity::Share(share) => Room::Share(share.clone().min(ratio(1))),
            Capacity::Bytes(bytes) => {
                Room::Rows((bytes * rows_per_byte).to_integer().to_usize().unwrap_or(usize::MAX))
            }
        };
        self.capacities.each.iter().map(room).collect()
    }

    fn plan_for(&self, model_bytes: Option<&Ratio>) -> Result<Plan, PlanError> {
        let databases = self.capacities.databases();
        let survived =
            |plan: &Plan| losses_survived(databases, plan.parts.iter().map(|part| part.code));
        // With more lost than this, no majority would be left.
        let mut survive = self.survive.min(databases.saturating_sub(1) / 2);
        let plan = loop {
            match (Self { survive, ..self.clone() }).cheapest_plan(model_bytes) {
                Err(_) if survive > 1 => survive -= 1,
                planned => break planned?,
            }
        };
        if survived(&plan) < self.survive {
            return Err(PlanError::CannotSurvive { asked: self.survive, most: survived(&plan) });
        }
        Ok(plan)
    }

    fn cheapest_plan(&self, model_bytes: Option<&Ratio>) -> Result<Plan, PlanError> {
        self.check()?;
        let planner = self.planner;
        let factors = self.factors.unwrap_or(1);
        let shares = self.capacities.shares(model_bytes)?;
        let n = shares.len();
        let price = |code: &Code| self.price(code);
        let best_of = |codes: Vec<Code>| optimal::plan(&shares, &codes, &price);
        let allocations = match planner {
            Planner::Optimal => self.cheapest_mix(&shares, factors, &price)?,
            Planner::Paper => paper::plan(&shares),
            Planner::Divided => best_of((1..=n).filter_map(|r| paper::code(1, r)).collect())?,
            Planner::Coded => best_of((1..n).filter_map(|k| paper::code(k, n)).collect())?,
        };
        if let Some(allocations) = allocations {
            return Ok(Plan::new(&shares, &allocations));
        }
        let mut most = 0;
        while most < factors && self.cheapest_mix(&shares, most + 1, &price)?.is_some() {
            most += 1;
        }
        Err(match planner {
            Planner::Paper if most > 0 => PlanError::NotCovered {
                planner,
                reason: "its theorems would need a code with R - K below 3",
            },
            Planner::Optimal if most > 0 => {
                let fold = shares.iter().min().and_then(|least| least.recip().ceil().to_usize());
                let needed = self.least_spare(factors).saturating_add(fold.unwrap_or(1));
                PlanError::TooManyFactors { factors, databases: n, most, needed }
            }
            _ => self.too_little(model_bytes),
        })
    }

    fn check(&self) -> Result<(), PlanError> {
        let Self { planner, collusion, dropouts, upload_weight, .. } = *self;
        if collusion.is_zero() {
            return Err(PlanError::Setting { name: "collusion", rule: "at least 1" });
        }
        if self.factors == Some(0) {
            return Err(PlanError::Setting { name: "factors", rule: "at least 1" });
        }
        if planner != Planner::Optimal && self.liars > 0 {
            return Err(PlanError::NotCovered {
                planner,
                reason: "the paper corrects no wrong answers",
            });
        }
        if planner != Planner::Optimal && self.factors > Some(1) {
            return Err(PlanError::NotCovered {
                planner,
                reason: "the paper has no factored queries",
            });
        }
        if planner != Planner::Optimal && self.scheme == Scheme::Relay {
            return Err(PlanError::NotCovered { planner, reason: "the paper has no relay scheme" });
        }
        if !(1e-3..=1e3).contains(&upload_weight) {
            return Err(PlanError::Setting { name: "upload_weight", rule: "from 0.001 to 1000" });
        }
        let have = self.capacities.databases();
        if self.route == Route::Gateway && !affords_seeds(have, collusion) {
            let most = (collusion..have)
                .rfind(|&fewer| affords_seeds(fewer, collusion))
                .unwrap_or(collusion);
            return Err(PlanError::TooManySeeds { have, collusion, most });
        }
        if self.route == Route::Gateway && self.liars > collusion {
            let rule = "at most `collusion` on the gateway's route, whose check of rows withstands no more";
            return Err(PlanError::Setting { name: "liars", rule });
        }
        let needed = if self.is_checked() { self.least_spare(1) } else { self.spare_databases(1) }
            .saturating_add(1);
        if self.is_checked() && planner != Planner::Optimal {
            return Err(PlanError::NotCovered { planner, reason: "the paper checks no answers" });
        }
        if self.is_checked() && have < needed {
            return Err(PlanError::NothingToSpare {
                have,
                needed,
                collusion,
                dropouts,
                liars: self.liars,
            });
        }
        if self.is_checked() && !has_few_sets(have, self.spare_answers()) {
            let rule = "lower for so many databases, since checks go without each set of that size in turn, and there may be 20,000";
            return Err(PlanError::Setting { name: "collusion or liars", rule });
        }
        if have < needed && self.liars > 0 {
            return Err(PlanError::TooManyLiars { liars: self.liars, have, needed });
        }
        if have < needed {
            return Err(PlanError::TooFewDatabases { have, needed, collusion, dropouts });
        }
        if planner != Planner::Optimal && (collusion, dropouts) != (1, 0) {
            let reason = "the paper covers neither collusion above 1 nor dropouts";
            return Err(PlanError::NotCovered { planner, reason });
        }
        Ok(())
    }

    fn too_little(&self, model_bytes: Option<&Ratio>) -> PlanError {
        let Self { planner, collusion, dropouts, .. } = *self;
        let databases = self.capacities.databases();
        let share = match planner {
            Planner::Divided => ratio(4) / ratio(databases),
            _ => ratio(databases - self.least_spare(1)).recip(),
        };
        let has_sizes = (0..databases).any(|n| self.capacities.byte_limit(n).is_some());
        let enough = match model_bytes {
            // The margin covers the rounding to whole rows.
            Some(bytes) if has_sizes => {
                format!("about {:.0}KiB", (float(&(share * bytes)) * 1.01 / 1024.0).ceil())
            }
            _ => format!("a capacity of {share}"),
        };
        PlanError::TooLittleStorage { planner, databases, collusion, dropouts, enough }
    }
}
