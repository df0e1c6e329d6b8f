//! The parameters of one code, and what it costs.

use std::ops::{Add, Mul};

use serde::{Deserialize, Serialize};

use crate::{FactoredCode, Scheme};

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
    /// The paper's code, if R − K leaves room for one.
    pub(crate) fn of_paper(k: usize, r: usize) -> Option<Self> {
        let spare = r.checked_sub(k).filter(|&spare| spare >= 3 && k >= 1)?;
        Some(Self { k, r, x: spare / 2 + 1, t: 1, skips_one: spare % 2 == 0 })
    }

    /// The same with queries of so many `factors`. The methods here are for one, and for the direct
    /// scheme.
    pub fn with_factors(self, factors: usize) -> FactoredCode {
        FactoredCode { code: self, factors, liars: 0, scheme: Scheme::Direct }
    }

    /// y_r: rows per read group when all databases answer.
    pub fn read_group(&self) -> usize {
        self.with_factors(1).read_group()
    }

    /// y_w: rows per write group when all databases are written.
    pub fn write_group(&self) -> usize {
        self.with_factors(1).write_group()
    }

    /// P: the number of distinct pole sets, and so of queries per parameter position.
    pub fn period(&self) -> usize {
        self.with_factors(1).period()
    }

    /// The holders beyond the K + X whose shards determine a section.
    pub fn spare_holders(&self) -> usize {
        self.r.saturating_sub(self.k + self.x)
    }

    /// The predicted cost with no database absent.
    pub fn cost(&self) -> Cost {
        self.with_factors(1).cost()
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
