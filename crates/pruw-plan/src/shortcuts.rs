//! Choosing among the ways in which a user's rows can cost less: no query for a table of one row, one
//! query for both a row and its counter, buckets, and a whole table as one row.

use std::ops::RangeInclusive;

use crate::counters::{most_factors, tally_sharing};
use crate::design::{Search, WORTHWHILE};
use crate::exact::Ratio;
use crate::fit::Fitted;
use crate::{
    Bucketing, Buckets, Layout, ModelPart, Plan, PlanError, Planner, Scheme, Shape, Storage,
    TableDesign,
};

/// From so many parameters on, a table's passes take longer than its messages.
const LARGE_TABLE: usize = 1 << 20;
/// Buckets may cost so many times the bytes, if they save three quarters of a large table's work.
const BYTES_FOR_WORK: f64 = 1.5;
/// With fewer visits than this, buckets save neither.
const LEAST_VISITS_FOR_BUCKETS: usize = 4 * Buckets::FAMILIES;

/// What the planner needs to know in order to take shortcuts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shortcuts {
    /// Whether to use buckets.
    pub buckets: Bucketing,
    /// The symbols of the model's field that hold one counter, or `None` if rounds have no tally.
    pub counter_len: Option<usize>,
    /// Whether each row's writers are counted, which takes a query for each row.
    pub counts_writers: bool,
}

/// How users visit a table.
#[derive(Clone, Copy, PartialEq)]
enum Way {
    ByRows,
    ByBuckets(Buckets),
    AsOneRow,
}

impl Way {
    /// The table that each query picks a row of, and the queries of a user's round.
    fn view(self, ModelPart { shape, visits }: ModelPart) -> ModelPart {
        match self {
            Self::ByRows => ModelPart { shape, visits },
            Self::ByBuckets(buckets) => ModelPart {
                shape: Shape { submodels: buckets.places(shape.submodels), ..shape },
                visits: buckets.count(),
            },
            Self::AsOneRow => ModelPart { shape, visits }.as_one_row(),
        }
    }
}

/// A design, with the weighted bytes of a user's round.
struct Priced {
    design: TableDesign,
    way: Way,
    bytes: f64,
}

/// The choice for one table.
struct Chooser<'a> {
    storage: &'a Storage,
    shortcuts: Shortcuts,
    shares: &'a [Ratio],
    parts: &'a [ModelPart],
    index: usize,
    symbol_bytes: usize,
}

impl Storage {
    /// Does what [`Storage::design`] does, and takes the `shortcuts` that pay. Only the optimal planner
    /// has any.
    ///
    /// A table that is stored as one row has a layout as long as all its submodels together.
    pub fn design_with(
        &self,
        parts: &[ModelPart],
        symbol_bytes: usize,
        shortcuts: Shortcuts,
    ) -> Result<Vec<TableDesign>, PlanError> {
        let planner = self.planner;
        if planner != Planner::Optimal && shortcuts.buckets == Bucketing::On {
            return Err(PlanError::NotCovered { planner, reason: "the paper has no buckets" });
        }
        let usual_designs = self.design(parts, symbol_bytes)?;
        if planner != Planner::Optimal {
            return Ok(usual_designs);
        }

        let shapes: Vec<Shape> = parts.iter().map(|part| part.shape).collect();
        let (shares, fitted) = self.fit(&shapes, symbol_bytes)?;
        let chooser = |index| Chooser {
            storage: self,
            shortcuts,
            shares: &shares,
            parts,
            index,
            symbol_bytes,
        };
        let mut chosen = Vec::new();
        for (index, (usual, first)) in usual_designs.into_iter().zip(fitted).enumerate() {
            chosen.push(chooser(index).choose(usual, first)?);
        }
        // A step's writes are all committed or all summed, so one relayed tally makes all so.
        if chosen.iter().any(|priced| priced.design.tally.scheme() == Scheme::Relay) {
            for (index, Priced { design, way, .. }) in chosen.iter_mut().enumerate() {
                if !design.tally.shares_queries {
                    design.tally = chooser(index).own_tally(&design.plan, *way, Scheme::Relay);
                }
            }
        }
        Ok(chosen.into_iter().map(|priced| priced.design).collect())
    }
}

impl Chooser<'_> {
    fn part(&self) -> ModelPart {
        self.parts[self.index]
    }

    fn fixed_factors(&self) -> Option<usize> {
        self.storage.factors.filter(|_| self.index == 0)
    }

    fn factors(&self, way: Way) -> RangeInclusive<usize> {
        match (self.fixed_factors(), way.view(self.part()).shape.submodels) {
            (Some(fixed), _) => fixed..=fixed,
            (None, 1) if !self.shortcuts.counts_writers || self.part().shape.submodels == 1 => {
                0..=0
            }
            (None, submodels) => 1..=most_factors(submodels),
        }
    }

    /// `usual` is the design without shortcuts, and `first` the plan with the least cost.
    fn choose(&self, usual: TableDesign, first: Fitted) -> Result<Priced, PlanError> {
        let ModelPart { shape, visits } = self.part();
        let buckets = Way::ByBuckets(Buckets::for_visits(visits));
        if self.shortcuts.buckets == Bucketing::On && shape.submodels > 1 {
            return self.search(buckets, first);
        }

        let data = self.storage.visit_bytes(&usual.layout, self.part(), self.symbol_bytes).data;
        let mut best = self.priced(usual, Way::ByRows);
        let is_all_data = data as f64 >= (1.0 - WORTHWHILE) * self.unweighted(&best) as f64;
        if shape.submodels == 1 || !is_all_data {
            best = cheaper(best, self.search(Way::ByRows, first.clone())?);
        }
        if self.shortcuts.buckets == Bucketing::Off || shape.submodels == 1 {
            return Ok(best);
        }

        if visits >= LEAST_VISITS_FOR_BUCKETS {
            let bucketed = self.search(buckets, first)?;
            let saves_work = shape.submodels * shape.len >= LARGE_TABLE;
            if saves_work && bucketed.bytes <= BYTES_FOR_WORK * best.bytes {
                best = bucketed;
            } else {
                best = cheaper(best, bucketed);
            }
        }
        // No code moves a parameter in fewer than two symbols.
        let least_as_one_row = 2 * shape.submodels * shape.len * self.symbol_bytes;
        if self.fixed_factors().is_none()
            && !self.shortcuts.counts_writers
            && least_as_one_row < self.unweighted(&best)
        {
            let mut shapes: Vec<Shape> = self.parts.iter().map(|part| part.shape).collect();
            shapes[self.index] = self.part().as_one_row().shape;
            let first = self.storage.fit(&shapes, self.symbol_bytes)?.1.swap_remove(self.index);
            best = cheaper(best, self.search(Way::AsOneRow, first)?);
        }
        Ok(best)
    }

    /// The cheapest design for visiting the table in this `way`.
    fn search(&self, way: Way, first: Fitted) -> Result<Priced, PlanError> {
        let view = way.view(self.part());
        let own_tally = self.own_tally(&first.plan, way, self.storage.counter_scheme());
        let tally_of = |layout: &Layout| {
            let own = Layout { buckets: None, ..own_tally.clone() };
            // A query for the one row of a whole table could not pick a counter.
            let len = self.shortcuts.counter_len.filter(|_| way != Way::AsOneRow);
            let sharing =
                len.and_then(|len| tally_sharing(layout, self.part().shape.submodels, len));
            let cheapest = [own].into_iter().chain(sharing);
            cheapest.min_by_key(|tally| self.tally_bytes(tally, view)).expect("there is a tally")
        };
        let tally_bytes = |layout: &Layout| self.tally_bytes(&tally_of(layout), view) as f64;
        let search = Search::new(self.storage, self.shares, view, self.symbol_bytes, first);
        let Fitted { plan, mut layout, .. } =
            search.counting(&tally_bytes).run(self.factors(way))?;
        let mut tally = tally_of(&layout);
        if let Way::ByBuckets(buckets) = way {
            layout.buckets = Some(buckets);
            tally.buckets = Some(buckets);
        }
        Ok(self.priced(TableDesign { plan, layout, tally }, way))
    }

    fn own_tally(&self, plan: &Plan, way: Way, scheme: Scheme) -> Layout {
        let counters = way.view(self.part().counters());
        let mut tally = self.storage.own_tally(plan, counters, self.factors(way), scheme);
        if let Way::ByBuckets(buckets) = way {
            tally.buckets = Some(buckets);
        }
        tally
    }

    fn tally_bytes(&self, tally: &Layout, part: ModelPart) -> usize {
        match self.shortcuts.counter_len {
            Some(_) => self.storage.tally_bytes(tally, part, self.symbol_bytes),
            None => 0,
        }
    }

    /// The table as it is stored, if it is visited in this `way`.
    fn stored(&self, way: Way) -> ModelPart {
        if way == Way::AsOneRow { self.part().as_one_row() } else { self.part() }
    }

    fn priced(&self, design: TableDesign, way: Way) -> Priced {
        let part = self.stored(way);
        let visits = self.storage.weighted_bytes(&design.layout, part, self.symbol_bytes);
        Priced { bytes: visits + self.tally_bytes(&design.tally, part) as f64, design, way }
    }

    fn unweighted(&self, Priced { design, way, .. }: &Priced) -> usize {
        let part = self.stored(*way);
        self.storage.visit_bytes(&design.layout, part, self.symbol_bytes).total()
            + self.tally_bytes(&design.tally, part)
    }
}

/// The `usual` design stays unless the `other` saves enough to be worth the change.
fn cheaper(usual: Priced, other: Priced) -> Priced {
    if other.bytes < (1.0 - WORTHWHILE) * usual.bytes { other } else { usual }
}
