//! The predicted bytes of a user's round.

use std::iter::Sum;

use serde::Serialize;

use crate::{DatabaseSet, Layout, Shape, checks_of_a_write};

/// The heads of a request and its reply. A test of the protocol holds them to its messages.
pub(crate) const READ_HEADS: usize = 86;

const QUERY_HEADS: usize = 69;

pub(crate) const STAGE_HEADS: usize = 100;

const COUNTER_BYTES: usize = 4;

/// A table, and how users use it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ModelPart {
    /// The number and length of its submodels.
    pub shape: Shape,
    /// The submodels that a user visits in a round.
    pub visits: usize,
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
        Self {
            data: part.visits * layout.visit_symbols() * symbol_bytes,
            queries: part.visits * layout.query_symbols(part.shape.submodels) * symbol_bytes,
            tally: 0,
            heads: readers * READ_HEADS + writers * STAGE_HEADS,
        }
    }

    /// Predicts the bytes of the masks that verifying adds to a write.
    pub fn of_masks(layout: &Layout, symbol_bytes: usize) -> Self {
        let bytes = |n| {
            layout.masks_on(n, DatabaseSet::EMPTY) * checks_of_a_write(symbol_bytes) * symbol_bytes
        };
        // Their length goes before them, seven bits to a byte.
        let with_length = |bytes: usize| bytes + bytes.ilog2() as usize / 7 + 1;
        Self {
            heads: layout.writers(DatabaseSet::EMPTY).iter().map(bytes).map(with_length).sum(),
            ..Self::default()
        }
    }

    /// Predicts the bytes of the tally of `part`, which is written in one step and read in the
    /// next, each with its own queries.
    pub fn of_tally(layout: &Layout, part: ModelPart) -> Self {
        let Self { data, queries, heads, .. } = Self::of_visits(layout, part, COUNTER_BYTES);
        Self {
            tally: data + 2 * queries,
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
        })
    }
}
