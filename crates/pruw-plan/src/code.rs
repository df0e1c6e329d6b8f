//! The parameters of one code, and what it costs.

use std::ops::{Add, Mul};

use serde::{Deserialize, Serialize};

use crate::Scheme;

/// The numbers that say how a section is stored. They are all that sharing and repair need. What a
/// visit costs also depends on factors, liars and the scheme, which [`FactoredCode`] adds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
}

impl Code {
    /// The holders beyond the K + X whose shards determine a section.
    pub fn spare_holders(&self) -> usize {
        self.r.saturating_sub(self.k + self.x)
    }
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

/// A whole code: how a section is stored, and all else that decides how it is read and written.
///
/// Rows travel in *groups*. One symbol from each database carries a whole group, so larger groups
/// are cheaper.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FactoredCode {
    /// How the section is stored.
    pub code: Code,
    /// d: the number of factors. A table of one row has no index to hide, and may have none.
    pub factors: usize,
    /// B: wrong answers that a read corrects. Each takes two rows from the read group.
    pub liars: usize,
    /// How writes reach storage.
    pub scheme: Scheme,
}

/// The shape of a query. Sections with the same kind share one query.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct QueryKind {
    /// K: parameters folded into one stored symbol.
    pub k: usize,
    /// P: the number of phases, as in [`FactoredCode::period`].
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

impl FactoredCode {
    /// Puts a code together. [`Layout::validate`](crate::Layout::validate) says if it is possible.
    pub fn new(code: Code, factors: usize, liars: usize, scheme: Scheme) -> Self {
        Self { code, factors, liars, scheme }
    }

    /// The paper has one factor, no liars and the direct scheme.
    pub(crate) fn as_in_paper(code: Code) -> Self {
        Self::new(code, 1, 0, Scheme::Direct)
    }

    /// The kind of query that reads and writes it.
    pub fn query_kind(&self) -> QueryKind {
        QueryKind { k: self.code.k, period: self.period(), t: self.code.t }
    }
    /// y_r: rows per read group when all databases answer.
    pub fn read_group(&self) -> usize {
        let Code { k, r, x, t, .. } = self.code;
        (r + 1).saturating_sub(k + x + self.factors * t + 2 * self.liars)
    }

    /// y_w: rows per write group when all databases are written.
    pub fn write_group(&self) -> usize {
        let Code { r, x, t, .. } = self.code;
        let room = if self.scheme == Scheme::Relay { r } else { x + 1 };
        room.saturating_sub((self.factors + 1) * t)
    }

    /// P: the number of distinct pole sets, and so of queries per parameter position.
    pub fn period(&self) -> usize {
        self.read_group().max(self.write_group())
    }

    /// The predicted cost with no database absent.
    pub fn cost(&self) -> Cost {
        self.cost_without(0, self.code.skips_one.into())
    }

    /// The predicted cost with `silent` databases not read and `skipped` not written.
    pub(crate) fn cost_without(&self, silent: usize, skipped: usize) -> Cost {
        let per_row = |group: usize, out: usize| {
            self.code.r.saturating_sub(out) as f64 / group.saturating_sub(out) as f64
        };
        Cost {
            read: per_row(self.read_group(), silent),
            write: per_row(self.write_group(), skipped),
        }
    }
}
