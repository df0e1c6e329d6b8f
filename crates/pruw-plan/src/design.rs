//! Choosing codes and factors by all bytes of a user's round.
//!
//! Each kind of query is paid for in full however little of a row it serves, so this is no linear
//! program. For each number of factors it tries three candidates: the mix with the least data, the
//! mix that counts queries as well, and the best single codes on as few databases as hold them.

use std::ops::RangeInclusive;

use crate::counters::most_factors;
use crate::exact::{Ratio, float, ratio};
use crate::fit::{Fitted, largest_first};
use crate::plan::Allocation;
use crate::rounding::Room;
use crate::{Code, Layout, ModelPart, Plan, PlanError, Planner, Shape, Storage, optimal, radices};

/// The plan with the least cost stays unless another saves this share of the bytes.
pub(crate) const WORTHWHILE: f64 = 0.01;
/// Single codes that are laid out, of those whose estimates are best.
const SINGLES_TRIED: usize = 4;

/// How one table is stored.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TableDesign {
    /// Which code holds what share of each submodel.
    pub plan: Plan,
    /// That plan in whole rows.
    pub layout: Layout,
    /// The layout of its counter for each submodel.
    pub tally: Layout,
}

impl Storage {
    /// How to store each of a model's `parts`. The optimal planner looks for the fewest bytes in a
    /// user's round, and chooses the number of factors unless that is set. Capacities given as
    /// sizes hold for all parts together.
    pub fn design(
        &self,
        parts: &[ModelPart],
        symbol_bytes: usize,
    ) -> Result<Vec<TableDesign>, PlanError> {
        let shapes: Vec<Shape> = parts.iter().map(|part| part.shape).collect();
        let (shares, fitted) = self.fit(&shapes, symbol_bytes)?;
        let mut designs = Vec::new();
        for (index, (&part, first)) in parts.iter().zip(fitted).enumerate() {
            let factors = match self.factors {
                Some(fixed) if index == 0 => fixed..=fixed,
                _ if self.planner != Planner::Optimal => 1..=1,
                _ => 1..=most_factors(part.shape.submodels),
            };
            let tally = self.own_tally(
                &first.plan,
                part.counters(),
                factors.clone(),
                self.counter_scheme(),
            );
            let Fitted { plan, layout, .. } = match self.planner {
                Planner::Optimal => {
                    Search::new(self, &shares, part, symbol_bytes, first).run(factors)?
                }
                _ => first,
            };
            designs.push(TableDesign { plan, layout, tally });
        }
        Ok(designs)
    }
}

pub(crate) struct Search<'a> {
    /// The bytes that come with a layout, beside its own.
    extra_bytes: &'a dyn Fn(&Layout) -> f64,
    storage: &'a Storage,
    shares: &'a [Ratio],
    part: ModelPart,
    symbol_bytes: usize,
    best: Fitted,
    to_beat: f64,
    /// Short rows cannot be shared out evenly, but no candidate may do that worse than the first.
    most_overstep: f64,
}

impl<'a> Search<'a> {
    pub(crate) fn new(
        storage: &'a Storage,
        shares: &'a [Ratio],
        part: ModelPart,
        symbol_bytes: usize,
        first: Fitted,
    ) -> Self {
        let mut search = Self {
            extra_bytes: &|_| 0.0,
            storage,
            shares,
            part,
            symbol_bytes,
            best: first,
            to_beat: 0.0,
            most_overstep: 0.0,
        };

        search.most_overstep = search.overstep(&search.best.layout).max(1.0);
        search
    }

    /// Has it count these `extra_bytes` for each layout too.
    pub(crate) fn counting(self, extra_bytes: &'a dyn Fn(&Layout) -> f64) -> Self {
        Self { extra_bytes, ..self }
    }

    /// The best of the first layout and those with these numbers of `factors`.
    pub(crate) fn run(mut self, factors: RangeInclusive<usize>) -> Result<Fitted, PlanError> {
        self.to_beat = self.bytes(&self.best.layout) * (1.0 - WORTHWHILE);
        for factors in factors {
            if !self.try_factors(factors)? {
                break;
            }
        }
        Ok(self.best)
    }

    fn bytes(&self, layout: &Layout) -> f64 {
        self.storage.weighted_bytes(layout, self.part, self.symbol_bytes)
            + (self.extra_bytes)(layout)
    }

    /// Estimates a round's weighted bytes, without heads, from a `price` per parameter.
    fn bytes_at(&self, price: f64) -> f64 {
        self.storage.bytes_at(price, self.part, self.symbol_bytes)
    }

    /// The fullest database's use of its share.
    fn overstep(&self, layout: &Layout) -> f64 {
        let used = |(n, share)| layout.rows_on(n) as f64 / (float(share) * layout.len as f64);
        self.shares.iter().enumerate().map(used).fold(0.0, f64::max)
    }

    /// Says whether more factors could still do better.
    fn try_factors(&mut self, factors: usize) -> Result<bool, PlanError> {
        let storage = self.storage;
        let Shape { submodels, len } = self.part.shape;
        let of_data = |code: &Code| storage.price(code);
        let Some(least_data) = storage.cheapest_mix(self.shares, factors, &of_data)? else {
            return Ok(false);
        };
        let least_price =
            least_data.iter().map(|part| float(&part.fraction) * of_data(&part.code)).sum();
        if self.bytes_at(least_price) >= self.to_beat {
            return Ok(false);
        }
        let rooms = self.best.rooms.clone();
        self.consider(&least_data, &rooms);

        let width: usize = radices(submodels, factors).iter().sum();
        let with_queries = |code: &Code, holders: usize| {
            let symbols = (code.k * code.period() * width * holders) as f64 / len as f64;
            of_data(code) + symbols * storage.upload_weight / (1.0 + storage.upload_weight)
        };
        // The solver needs prices of a moderate size.
        let all = self.shares.len();
        let scale = 1.0 + width as f64 / len as f64;
        if let Some(mix) =
            storage.cheapest_mix(self.shares, factors, &|code| with_queries(code, all) / scale)?
        {
            self.consider(&mix, &rooms);
        }
        self.try_singles(factors, &with_queries)?;
        Ok(true)
    }

    fn try_singles(
        &mut self,
        factors: usize,
        price: &dyn Fn(&Code, usize) -> f64,
    ) -> Result<(), PlanError> {
        let capacities = self.best.plan.capacities.clone();
        let order = largest_first(&capacities);
        let mut singles = Vec::new();
        for code in optimal::all_codes(self.storage, factors, &|code| price(code, code.r)) {
            // A database holds one symbol of a row at most.
            let mut symbols = 0.0;
            let are_enough = |&n: &usize| {
                symbols += (capacities[n] * code.k as f64).min(1.0);
                symbols + 1e-9 >= code.r as f64
            };
            if let Some(holders) = order.iter().position(are_enough).map(|last| last + 1) {
                let heads = self.storage.head_bytes(holders, self.symbol_bytes);
                singles.push((self.bytes_at(price(&code, holders)) + heads as f64, code, holders));
            }
        }
        singles.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (_, code, holders) in singles.into_iter().take(SINGLES_TRIED) {
            let mut shares = self.shares.to_vec();
            let mut rooms = self.best.rooms.clone();
            for &n in &order[holders..] {
                shares[n] = ratio(0);
                rooms[n] = Room::Rows(0);
            }
            if let Some(single) = optimal::plan(&shares, &[code], &|_| 1.0)? {
                self.consider(&single, &rooms);
            }
        }
        Ok(())
    }

    fn consider(&mut self, allocations: &[Allocation], rooms: &[Room]) {
        let plan = Plan::new(self.shares, allocations);
        let Some(layout) = Layout::round(&plan, self.part.shape.len, rooms, self.storage) else {
            return;
        };
        let bytes = self.bytes(&layout);
        if bytes < self.to_beat && self.overstep(&layout) <= self.most_overstep {
            self.to_beat = bytes;
            self.best.plan = plan;
            self.best.layout = layout;
        }
    }
}
