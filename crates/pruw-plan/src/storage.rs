//! The storage at hand, and the way from it to a plan and to layouts.

use std::fmt;

use num_traits::{ToPrimitive, Zero};
use serde::{Deserialize, Serialize};

use crate::capacity::Capacity;
use crate::layout::Room;
use crate::{Capacities, Code, Layout, Plan, PlanError, Ratio, float, optimal, paper, ratio};

/// The most parameters in one table.
const MAX_PARAMETERS: usize = 1 << 40;

/// How codes are chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Planner {
    /// The cheapest mix of all codes.
    #[default]
    Optimal,
    /// The paper's Theorem 2 for equal capacities, and its Theorem 1 otherwise.
    Paper,
    /// The paper's baseline without coding: K = 1.
    Divided,
    /// The paper's baseline without division: R = N.
    Coded,
}

impl fmt::Display for Planner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// The size of one table of submodels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// M: the number of submodels.
    pub submodels: usize,
    /// L: parameters per submodel.
    pub len: usize,
}

/// The databases at hand and what is asked of them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Storage {
    /// What each database may store.
    pub capacities: Capacities,
    /// How codes are chosen.
    pub planner: Planner,
    /// T: databases that may pool what they see.
    pub collusion: usize,
    /// D: databases that may be absent at once.
    pub dropouts: usize,
    /// The price of an uploaded symbol against a downloaded one.
    pub upload_weight: f64,
}

impl Storage {
    /// The optimal planner for databases that do not collude and are all present.
    pub fn new(capacities: Capacities) -> Self {
        Self {
            capacities,
            planner: Planner::Optimal,
            collusion: 1,
            dropouts: 0,
            upload_weight: 1.0,
        }
    }

    /// The plan for capacities that are all shares.
    pub fn plan(&self) -> Result<Plan, PlanError> {
        self.plan_for(None)
    }

    /// The plan for a model that consists of `tables`, and a layout for each of them.
    /// Capacities given as sizes hold for all tables together.
    pub fn layouts(
        &self,
        tables: &[Shape],
        symbol_bytes: usize,
    ) -> Result<(Plan, Vec<Layout>), PlanError> {
        let fits = |table: &Shape| {
            (1..=MAX_PARAMETERS).contains(&table.submodels.saturating_mul(table.len))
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
            let plan = self.plan_for(Some(&model_bytes))?;
            let layouts: Option<Vec<Layout>> = (tables.iter())
                .map(|table| {
                    let rooms = self.rooms(&(ratio(table.len + slack) / &model_bytes));
                    Layout::round(&plan, table.len, &rooms, self.dropouts)
                })
                .collect();
            match layouts {
                Some(layouts) => return Ok((plan, layouts)),
                None => slack += 1 + slack / 2,
            }
        }
    }

    /// A layout for one counter per submodel, on the fewest and largest databases that keep it
    /// private. Its one row is not charged to their capacities.
    pub fn counter_layout(&self, plan: &Plan) -> Layout {
        let mut by_size: Vec<usize> = (0..plan.capacities.len()).collect();
        by_size.sort_by(|&a, &b| plan.capacities[b].total_cmp(&plan.capacities[a]));
        let r = self.spare_databases() + 1;
        let code = Code::with_write_group(1, r, self.collusion, self.dropouts + 1);
        let holders = by_size.iter().copied().take(r).collect();
        Layout::single(code, 1, holders, by_size.len(), self.dropouts)
    }

    /// The least R − K.
    fn spare_databases(&self) -> usize {
        self.collusion.saturating_mul(3).saturating_add(self.dropouts.saturating_mul(2))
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
        self.check()?;
        let Self { planner, collusion, dropouts, upload_weight, .. } = *self;
        let shares = self.capacities.shares(model_bytes)?;
        let n = shares.len();
        let best_of = |codes: &[Code]| optimal::plan(&shares, codes, upload_weight);
        let any_code = || best_of(&optimal::all_codes(n, collusion, dropouts, upload_weight));
        let allocations = match planner {
            Planner::Optimal => any_code()?,
            Planner::Paper => paper::plan(&shares),
            Planner::Divided => {
                best_of(&(1..=n).filter_map(|r| Code::of_paper(1, r)).collect::<Vec<_>>())?
            }
            Planner::Coded => {
                best_of(&(1..n).filter_map(|k| Code::of_paper(k, n)).collect::<Vec<_>>())?
            }
        };
        match allocations {
            Some(allocations) => Ok(Plan::new(&shares, &allocations)),
            None if planner == Planner::Paper && any_code()?.is_some() => {
                let reason = "its theorems would need a code with R - K below 3";
                Err(PlanError::NotCovered { planner, reason })
            }
            None => Err(self.too_little(model_bytes)),
        }
    }

    fn check(&self) -> Result<(), PlanError> {
        let Self { planner, collusion, dropouts, upload_weight, .. } = *self;
        if collusion.is_zero() {
            return Err(PlanError::Setting { name: "collusion", rule: "at least 1" });
        }
        if !(1e-3..=1e3).contains(&upload_weight) {
            return Err(PlanError::Setting { name: "upload_weight", rule: "from 0.001 to 1000" });
        }
        let (have, needed) =
            (self.capacities.databases(), self.spare_databases().saturating_add(1));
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
            _ => ratio(databases - self.spare_databases()).recip(),
        };
        let has_sizes = (0..databases).any(|n| self.capacities.byte_limit(n).is_some());
        let enough = match model_bytes.filter(|_| has_sizes) {
            // The margin covers the rounding to whole rows.
            Some(bytes) => {
                format!("about {:.0}KiB", (float(&(share * bytes)) * 1.01 / 1024.0).ceil())
            }
            None => format!("a capacity of {share}"),
        };
        PlanError::TooLittleStorage { planner, databases, collusion, dropouts, enough }
    }
}
