//! The parameters of one code, and what it costs.

use std::ops::{Add, Mul};

use serde::{Deserialize, Serialize};

/// How a section is coded.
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
    /// The code with these group sizes, whose sum must be R − K − 3T + 2.
    pub(crate) fn with_write_group(k: usize, r: usize, t: usize, write_group: usize) -> Self {
        Self { k, r, x: write_group + 2 * t - 1, t, skips_one: false }
    }

    /// The paper's code, if R − K leaves room for one.
    pub(crate) fn of_paper(k: usize, r: usize) -> Option<Self> {
        let spare = r.checked_sub(k).filter(|&spare| spare >= 3 && k >= 1)?;
        Some(Self { skips_one: spare % 2 == 0, ..Self::with_write_group(k, r, 1, spare / 2) })
    }

    /// y_r: rows per read group when all databases answer.
    pub fn read_group(&self) -> usize {
        (self.r + 1).saturating_sub(self.k + self.x + self.t)
    }

    /// y_w: rows per write group when all databases are written.
    pub fn write_group(&self) -> usize {
        (self.x + 1).saturating_sub(2 * self.t)
    }

    /// P: the number of distinct pole sets, and so of queries per parameter position.
    pub fn period(&self) -> usize {
        self.read_group().max(self.write_group())
    }

    /// The holders beyond the K + X whose shards determine a section.
    pub fn spare_holders(&self) -> usize {
        self.r.saturating_sub(self.k + self.x)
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

    /// The predicted cost with no database absent.
    pub fn cost(&self) -> Cost {
        self.cost_without(0, self.skips_one.into())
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
    /// Both directions.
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
