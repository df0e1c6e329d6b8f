//! Factored queries: a submodel's index in d digits, with a short query for each.
//!
//! A database multiplies them, which takes the query's degree from T to τ = d · T. That shrinks the
//! groups, and is all that changes.

use crate::{Code, Cost, Scheme, Storage};

/// A code with what else decides its groups. The paper has one factor, no liars and the direct
/// scheme.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FactoredCode {
    /// The code.
    pub code: Code,
    /// d: the number of factors.
    pub factors: usize,
    /// B: wrong answers that a read corrects. Each takes two rows from the read group.
    pub liars: usize,
    /// How writes reach storage.
    pub scheme: Scheme,
}

impl FactoredCode {
    /// The direct code for `storage` with this write group. The read group is what R leaves.
    pub(crate) fn with_write_group(
        k: usize,
        r: usize,
        storage: &Storage,
        factors: usize,
        write_group: usize,
    ) -> Self {
        let Storage { collusion: t, liars, .. } = *storage;
        Self {
            code: Code { k, r, x: write_group + (factors + 1) * t - 1, t, skips_one: false },
            factors,
            liars,
            scheme: Scheme::Direct,
        }
    }

    /// The relay code for `storage`. Its noise covers T databases while D miss a step.
    pub(crate) fn for_relay(k: usize, r: usize, storage: &Storage, factors: usize) -> Self {
        let Storage { collusion: t, dropouts, liars, .. } = *storage;
        let code = Code { k, r, x: t + dropouts, t, skips_one: false };
        Self { code, factors, liars, scheme: Scheme::Relay }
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

/// The base of each digit of an index below `submodels`, the leading digit's first. From the last
/// digit on, each is the least whose power covers what is left.
pub fn radices(submodels: usize, factors: usize) -> Vec<usize> {
    let (mut left, mut radices) = (submodels, Vec::new());
    for digits in (1..=factors as u32).rev() {
        // The float only says where to start, so that all machines agree.
        let mut radix =
            ((left as f64).powf(1.0 / f64::from(digits)) as usize).saturating_sub(1).max(1);
        while radix.saturating_pow(digits) < left {
            radix += 1;
        }
        radices.insert(0, radix);
        left = left.div_ceil(radix);
    }
    radices
}
