//! The predicted bytes of a user's round.

use std::iter::Sum;

use serde::Serialize;

use crate::{DatabaseSet, Layout, Shape, checks_of_a_write};

/// The heads of a request and its reply. A test of the protocol holds them to its messages.
pub(crate) const READ_HEADS: usize = 86;

const QUERY_HEADS: usize = 69;

pub(crate) const STAGE_HEADS: usize = 101;

pub(crate) const COUNTER_BYTES: usize = 4;

/// A table, and how users use it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ModelPart {
    /// The number and length of its submodels.
    pub shape: Shape,
    /// The submodels that a user visits in a round.
    pub visits: usize,
}

impl ModelPart {
    /// The same table as one long row, which every user reads and writes whole.
    pub fn as_one_row(self) -> Self {
        Self {
            shape: Shape { submodels: 1, len: self.shape.submodels * self.shape.len },
            visits: 1,
        }
    }

    /// Its tally, with one counter in the place of each submodel.
    pub fn counters(self) -> Self {
        Self { shape: Shape { len: 1, ..self.shape }, ..self }
    }
}

impl Layout {
    /// The size of this tally's symbols, beside a model whose own have `symbol_bytes`.
    pub(crate) fn counter_bytes(&self, symbol_bytes: usize) -> usize {
        if self.shares_queries { symbol_bytes } else { COUNTER_BYTES }
    }

    /// The predicted products that `database` computes to answer and apply one user's visits.
    pub fn products_on(&self, database: usize, ModelPart { shape, visits }: ModelPart) -> f64 {
        let rows = self.queries_of(visits) as f64 * self.places(shape.submodels) as f64;
        2.0 * rows * self.parameters_on(database) as f64
    }
}

/// The predicted bytes of one user in one round, with no database absent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RoundBytes {
    /// Answers and updates.
    pub data: usize,
    /// Queries.
    pub queries: usize,
    /// The tally's symbols.
    pub tally: usize,
    /// The heads of all messages, with the masks of verified writes.
    pub heads: usize,
    /// What they cause between a gateway and the databases. It is no part of the total.
    pub behind_gateway: usize,
}

impl RoundBytes {
    /// The sum of data, queries, tally and heads.
    pub fn total(&self) -> usize {
        self.data + self.queries + self.tally + self.heads
    }

    /// Predicts the bytes of reading and writing `part`, which is stored in `layout`.
    pub fn of_visits(layout: &Layout, part: ModelPart, symbol_bytes: usize) -> Self {
        let readers = (0..layout.databases).filter(|&n| layout.rows_on(n) > 0).count();
        let writers = layout.writers(DatabaseSet::EMPTY).len();
        let queries = layout.queries_of(part.visits);
        Self {
            data: queries * layout.visit_symbols() * symbol_bytes,
            queries: queries * layout.query_symbols(part.shape.submodels) * symbol_bytes,
            tally: 0,
            heads: readers * READ_HEADS + writers * STAGE_HEADS,
            behind_gateway: 0,
        }
    }

    /// Predicts the bytes of the masks that verifying adds to a write.
    pub fn of_masks(layout: &Layout, symbol_bytes: usize) -> Self {
        let bytes = |n| {
            layout.masks_on(n, DatabaseSet::EMPTY) * checks_of_a_write(symbol_bytes) * symbol_bytes
        };
        // Their length goes before them, seven bits to a byte. Its first byte is among the usual heads.
        let with_length = |bytes: usize| bytes + bytes.ilog2() as usize / 7;
        Self {
            heads: layout.writers(DatabaseSet::EMPTY).iter().map(bytes).map(with_length).sum(),
            ..Self::default()
        }
    }

    /// Predicts the bytes of a write's bits, with masks for so many `checks`.
    pub fn of_bits(layout: &Layout, part: ModelPart, symbol_bytes: usize, checks: usize) -> Self {
        let bytes = (layout.queries_of(part.visits) + 2 * checks) * symbol_bytes;
        // Their length, the user's number and two empty fields go with them.
        let with_length = bytes + 7 + bytes.ilog2() as usize / 7;
        Self { heads: layout.sections[0].code.r * with_length, ..Self::default() }
    }

    /// Predicts the bytes of the tally of `part`, which is written in one step and read in the
    /// next, each with its own queries.
    pub fn of_tally(layout: &Layout, part: ModelPart) -> Self {
        Self::of_any_tally(layout, part, COUNTER_BYTES)
    }

    /// The same for a tally that may share the queries of a table with symbols of so many bytes. Those
    /// queries count as that table's.
    pub fn of_any_tally(layout: &Layout, part: ModelPart, symbol_bytes: usize) -> Self {
        let Self { data, queries, heads, .. } =
            Self::of_visits(layout, part, layout.counter_bytes(symbol_bytes));
        Self {
            tally: if layout.shares_queries { data } else { data + 2 * queries },
            heads: heads + layout.writers(DatabaseSet::EMPTY).len() * QUERY_HEADS,
            ..Self::default()
        }
    }
}

impl Sum for RoundBytes {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, more| Self {
            data: sum.data + more.data,
            queries: sum.queries + more.queries,
            tally: sum.tally + more.tally,
            heads: sum.heads + more.heads,
            behind_gateway: sum.behind_gateway + more.behind_gateway,
        })
    }
}
