//! How the rows that users think of lie in the tables that databases hold.

use pruw_field::FieldId;
use pruw_plan::{Buckets, ModelPart, Shape};
use pruw_protocol::TableSpec;

use super::arithmetic::Values;
use super::digits::Digits;
use super::table_id::TableId;
use super::totals;
use crate::Settings;

/// One of the model's tables, or its tally, as the private store has it.
#[derive(Clone, Copy)]
pub struct View {
    /// The table as users think of it. A tally's rows have one value.
    table: ModelPart,
    /// Whether all its rows are stored end to end, as one.
    is_one_row: bool,
    buckets: Option<Buckets>,
    /// How a counter is stored, if this is a tally that shares its table's queries.
    digits: Option<Digits>,
}

impl View {
    /// The view of each of a store's `specs`, in their order.
    pub fn of_all(settings: &Settings, tables: &[ModelPart], specs: &[TableSpec]) -> Vec<Self> {
        let counters = tables.iter().map(|table| table.counters());
        let view = |(table, spec): (ModelPart, &TableSpec)| Self {
            digits: spec.layout.shares_queries.then(|| Digits::new(spec.field, settings)),
            ..Self::of_values(table, spec)
        };
        tables.iter().copied().chain(counters).chain([totals::TABLE]).zip(specs).map(view).collect()
    }

    fn of_values(table: ModelPart, spec: &TableSpec) -> Self {
        let is_one_row = spec.submodels < table.shape.submodels;
        Self { table, is_one_row, buckets: spec.layout.buckets, digits: None }
    }

    /// The view of a `table`'s parameters, if `spec` is one of the ways to store them.
    pub(crate) fn of_parameters(table: ModelPart, spec: &TableSpec) -> Option<Self> {
        let view = Self::of_values(table, spec);
        (view.has_shape_of(spec) && !spec.scratch && !spec.layout.shares_queries).then_some(view)
    }

    fn has_shape_of(self, spec: &TableSpec) -> bool {
        let own_buckets = Buckets::for_visits(self.table.visits);
        self.stored().shape == Shape { submodels: spec.submodels, len: spec.layout.len }
            && self.buckets.is_none_or(|buckets| buckets == own_buckets && !self.is_one_row)
    }

    /// Whether these `specs` are one of the ways to store the `tables`, their tallies and any totals.
    pub(crate) fn are_for(settings: &Settings, tables: &[ModelPart], specs: &[TableSpec]) -> bool {
        let first_totals = TableId::Totals.index(tables.len());
        if specs.len() != first_totals + usize::from(settings.has_totals()) {
            return false;
        }
        let views = Self::of_all(settings, tables, specs);
        let are_totals = |spec: &TableSpec| {
            spec.scratch && spec.field == FieldId::M31 && !spec.layout.shares_queries
        };
        let is_a_pair = |table: usize| {
            let parameters = &specs[table];
            let tally = &specs[TableId::Tally(table).index(tables.len())];
            let has_its_field = if tally.layout.shares_queries {
                tally.is_served_by(parameters)
            } else {
                tally.field == FieldId::M31
            };
            has_its_field
                && tally.scratch
                && !parameters.scratch
                && !parameters.layout.shares_queries
                && parameters.field == settings.field
                && parameters.submodels == tally.submodels
                && parameters.layout.buckets == tally.layout.buckets
        };
        views.iter().zip(specs).all(|(view, spec)| view.has_shape_of(spec))
            && (0..tables.len()).all(is_a_pair)
            && specs[first_totals..].iter().all(are_totals)
    }

    pub fn shares_queries(self) -> bool {
        self.digits.is_some()
    }

    fn row_len(self) -> usize {
        self.digits.map_or(self.table.shape.len, |digits| digits.count)
    }

    /// The table as it is stored, with the most rows that a user wants of that.
    pub fn stored(self) -> ModelPart {
        let shape = Shape { len: self.row_len(), ..self.table.shape };
        let table = ModelPart { shape, ..self.table };
        if self.is_one_row { table.as_one_row() } else { table }
    }

    /// The same, with the rows that travel for each user.
    pub fn travelling(self) -> ModelPart {
        let stored = self.stored();
        ModelPart { visits: self.buckets.map_or(stored.visits, Buckets::count), ..stored }
    }

    /// The most rows that one visit reads.
    pub fn rows_per_visit(self) -> usize {
        if self.is_one_row { self.table.shape.submodels } else { self.table.visits }
    }

    /// The stored rows to visit for these `rows`. Unless buckets hide their number, they are filled up
    /// with row 0.
    pub fn to_visit(self, rows: &[usize]) -> Vec<usize> {
        let mut visited = if self.is_one_row { Vec::new() } else { rows.to_vec() };
        if self.buckets.is_none() {
            visited.resize(self.stored().visits, 0);
        }
        visited
    }

    /// The wanted `rows`, from the `values` that their visit has read.
    pub fn rows_of(self, rows: &[usize], values: Vec<i32>) -> Vec<Values> {
        let len = self.row_len();
        // A long single row is worth not copying.
        if rows.len() == 1 && values.len() == len && self.digits.is_none() {
            return vec![Values::Fixed(values)];
        }
        let mut all = Vec::new();
        for (place, &row) in rows.iter().enumerate() {
            let stored = &values[len * if self.is_one_row { row } else { place }..][..len];
            all.push(Values::Fixed(match self.digits {
                Some(digits) => vec![digits.total(stored)],
                None => stored.into(),
            }));
        }
        all
    }

    /// What the visit to these `rows` must add, with zeros for all that it visits besides.
    pub fn delta_of(self, rows: &[usize], deltas: Vec<Values>) -> Vec<i32> {
        let len = self.row_len();
        let mut deltas = deltas.into_iter().map(|delta| match self.digits {
            Some(digits) => digits.of(delta.into_fixed()[0]).collect(),
            None => delta.into_fixed(),
        });
        if self.is_one_row {
            let mut whole = vec![0; self.stored().shape.len];
            for (&row, delta) in rows.iter().zip(deltas) {
                whole[row * len..][..len].copy_from_slice(&delta);
            }
            return whole;
        }
        let mut joined = deltas.next().unwrap_or_default();
        joined.extend(deltas.flatten());
        joined.resize(self.to_visit(rows).len() * len, 0);
        joined
    }
}
