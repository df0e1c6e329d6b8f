//! Layouts for a table's tally, which has a counter for each submodel.

use crate::bytes::COUNTER_BYTES;
use crate::fit::largest_first;
use crate::{Layout, ModelPart, Plan, Scheme, Section, Storage};

/// The most symbols in a table that each commit starts from zero.
pub const MAX_SCRATCH_SYMBOLS: usize = 1 << 26;

/// The most factors that are of use for so many `submodels`. With more, a digit would have one value.
pub(crate) fn most_factors(submodels: usize) -> usize {
    submodels.next_power_of_two().ilog2().max(1) as usize
}

impl Storage {
    /// A layout for one counter per submodel, on the fewest and largest databases that keep it
    /// private. Its one row is not charged to their capacities.
    pub fn counter_layout(&self, plan: &Plan) -> Layout {
        self.counters(plan, 1, 1, Scheme::Direct)
    }

    /// Such a layout for one row of `len` counters, which is written in this `scheme`.
    pub fn totals_layout(&self, plan: &Plan, len: usize, scheme: Scheme) -> Layout {
        self.counters(plan, len, 1, scheme)
    }

    /// The same for rows of `len` counters, and queries of so many `factors`.
    fn counters(&self, plan: &Plan, len: usize, factors: usize, scheme: Scheme) -> Layout {
        let r = self.least_spare_in(scheme, factors) + 1;
        let code = match scheme {
            Scheme::Direct => self.direct_code(1, r, factors, self.dropouts + 1),
            Scheme::Relay => self.relay_code(1, r, factors),
        };
        let holders = largest_first(&plan.capacities).into_iter().take(r).collect();
        Layout::single(code, len, holders, plan.capacities.len(), self.dropouts)
    }

    /// The cheapest tally with queries of its own, among those of these numbers of `factors`. The
    /// `counters` are a table whose every value is one.
    pub(crate) fn own_tally(
        &self,
        plan: &Plan,
        counters: ModelPart,
        factors: impl Iterator<Item = usize>,
        scheme: Scheme,
    ) -> Layout {
        // A relay code can have more factors than direct counters have room for.
        let databases = plan.capacities.len();
        let fits = |&most: &usize| self.least_spare_in(scheme, most) < databases;
        let most = (1..databases).rfind(fits).unwrap_or(1);
        let layouts = factors
            .map(|factors| self.counters(plan, counters.shape.len, factors.min(most), scheme));
        let cheapest =
            layouts.min_by_key(|layout| self.tally_bytes(layout, counters, COUNTER_BYTES));
        cheapest.expect("there is a number of factors")
    }
}

/// A tally that the queries of a table with this `layout` serve, with `len` symbols for each of so many
/// `submodels`. There is none unless all its sections have one kind of query.
pub(crate) fn tally_sharing(layout: &Layout, submodels: usize, len: usize) -> Option<Layout> {
    let first = layout.sections.first().filter(|first| first.code.factors > 0)?;
    let kind = first.code.query_kind();
    if layout.sections.iter().any(|section| section.code.query_kind() != kind) {
        return None;
    }
    let section = Section { rows: len.div_ceil(first.code.k), ..first.clone() };
    let padded_len = section.parameters();
    let tally =
        Layout { len, padded_len, sections: vec![section], shares_queries: true, ..layout.clone() };
    (submodels * padded_len <= MAX_SCRATCH_SYMBOLS).then_some(tally)
}
