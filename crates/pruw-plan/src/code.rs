//! The parameters of one code, and what it costs.

use std::ops::{Add, Mul};

use serde::{Deserialize, Serialize};

use crate::Scheme;

/// How a section is stored, read and written.
///
/// Rows travel in *groups*. One symbol from each database carries a whole group, so larger groups
/// are cheaper.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Code {
    /// K: parameters folded into one stored symbol.
    pub k: usize,
    /// R: databases that hold the section.
    pub r: usize,
    /// X: noise terms in storage.
    pub x: usize,
    /// T: databases that may pool what they see.
    pub t: usize,
    /// Whether one database is left out of every write, as the paper does for even R − K.
    pub skips_one: bool,
    /// d: the factors of a query. A table of one row has no index to hide, and may have none.
    pub factors: usize,
    /// B: wrong answers that a read corrects. Each takes two rows from the read group.
    pub liars: usize,
    /// How writes reach storage.
    pub scheme: Scheme,
    /// Whether answers and sums have symbols to spare, by which the lies of T databases are noticed.
    #[serde(default)]
    pub checked: bool,
}

impl Code {
    /// A code as the paper has it: with one factor, no liars and the direct scheme.
    /// [`Layout::validate`](crate::Layout::validate) says if it is possible.
    pub fn new(k: usize, r: usize, x: usize, t: usize) -> Self {
        Self {
            k,
            r,
            x,
            t,
            skips_one: false,
            factors: 1,
            liars: 0,
            scheme: Scheme::Direct,
            checked: false,
        }
    }

    /// The kind of query that reads and writes it.
    pub fn query_kind(&self) -> QueryKind {
        QueryKind { k: self.k, period: self.period(), t: self.t }
    }
    /// y_r: rows per read group when all databases answer.
    pub fn read_group(&self) -> usize {
        let Code { k, r, x, t, .. } = *self;
        (r + 1).saturating_sub(k + x + self.factors * t + self.spare_answers())
    }

    /// The answers beyond those that a read needs.
    pub fn spare_answers(&self) -> usize {
        spare_answers(self.t, self.liars, self.checked)
    }

    /// y_w: rows per write group when all databases are written.
    pub fn write_group(&self) -> usize {
        let Code { r, x, t, .. } = *self;
        let room = match self.scheme {
            Scheme::Relay if self.checked => r.saturating_sub(self.spare_answers()),
            Scheme::Relay => r,
            Scheme::Direct => x + 1,
        };
        room.saturating_sub((self.factors + 1) * t)
    }

    /// P: the number of distinct pole sets, and so of queries per parameter position.
    pub fn period(&self) -> usize {
        self.read_group().max(self.write_group())
    }

    /// The predicted cost with no database absent.
    pub fn cost(&self) -> Cost {
        self.cost_without(0, self.skips_one.into())
    }

    /// The predicted cost with `silent` databases not read and `skipped` not written.
    pub(crate) fn cost_without(&self, silent: usize, skipped: usize) -> Cost {
        let per_row = |group: usize, out: usize| {
            self.r.saturating_sub(out) as f64 / group.saturating_sub(out) as f64
        };
        Cost {
            read: per_row(self.read_group(), silent),
            write: per_row(self.write_group(), skipped),
        }
    }

    /// The holders beyond the K + X whose shards determine a section.
    pub fn spare_holders(&self) -> usize {
        self.r.saturating_sub(self.k + self.x)
    }
}

/// Correcting B `liars` takes 2B. If T databases may lie together, B + T keep them from passing for others.
pub(crate) fn spare_answers(t: usize, liars: usize, checked: bool) -> usize {
    liars.saturating_add(if checked { liars.max(t) } else { liars })
}

/// Whether so many `databases` have few enough sets of this `size` for a check to go without each in turn.
pub(crate) fn has_few_sets(databases: usize, size: usize) -> bool {
    const MOST_SETS: f64 = 20_000.0;
    count_of_sets(databases, size) <= MOST_SETS
}

/// How many sets of this `size` there are among so many `databases`.
pub(crate) fn count_of_sets(databases: usize, size: usize) -> f64 {
    let factor = |taken: usize| databases.saturating_sub(taken) as f64 / (taken + 1) as f64;
    (0..size.min(databases)).map(factor).product::<f64>().round()
}

/// How many of so many `databases` may lose their shards at once, whichever they are, and still be
/// repaired: every one of the `codes` must decode, and a majority must be left to decide.
pub fn losses_survived(databases: usize, codes: impl IntoIterator<Item = Code>) -> usize {
    codes
        .into_iter()
        .map(|code| code.spare_holders())
        .fold(databases.saturating_sub(1) / 2, usize::min)
}

/// The paper's measure: symbols moved per parameter of a submodel, without queries.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cost {
    /// Symbols downloaded per parameter.
    pub read: f64,
    /// Symbols uploaded per parameter.
    pub write: f64,
}

impl Cost {
    /// The cost of reading and writing together.
    pub fn total(&self) -> f64 {
        self.read + self.write
    }

    pub(crate) fn weighted(&self, upload_weight: f64) -> f64 {
        self.read + upload_weight * self.write
    }
}

impl Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { read: self.read + other.read, write: self.write + other.write }
    }
}

impl Mul<f64> for Cost {
    type Output = Self;

    fn mul(self, share: f64) -> Self {
        Self { read: self.read * share, write: self.write * share }
    }
}

/// The shape of a query. Sections with the same kind share one query.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct QueryKind {
    /// K: parameters folded into one stored symbol.
    pub k: usize,
    /// P: the number of phases, as in [`Code::period`].
    pub period: usize,
    /// T: databases that may pool what they see.
    pub t: usize,
}

impl QueryKind {
    /// The rows of such a query: it has one for each folded parameter and each phase.
    pub fn rows(&self) -> usize {
        self.k * self.period
    }
}
