//! Buckets: a user who wants many rows costs a database four passes over its table, not one for each.
//!
//! The table is cut into lines of B consecutive rows. In each of four families, a public shuffle deals
//! each line's rows to B buckets, so a row is in four buckets, at the place of its line. A user finds a
//! bucket of its own for each row that it wants, and then visits every bucket once.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Whether tables are read and written by buckets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Bucketing {
    /// Where they save bytes, or three quarters of a large table's work for half again the bytes.
    #[default]
    Auto,
    /// In every table of more than one row.
    On,
    /// Nowhere. Each row that a user wants has a query of its own.
    Off,
}

impl fmt::Display for Bucketing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_ascii_lowercase())
    }
}

/// The buckets of one table. They are numbered family by family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Buckets {
    width: usize,
}

impl Buckets {
    /// With three, one user's rows in some thousands would not fit.
    pub const FAMILIES: usize = 4;
    /// The most buckets in a family.
    pub const MOST_WIDTH: usize = 1024;

    /// Enough for so many rows to fit, but for a chance below 10⁻⁹.
    pub fn for_visits(visits: usize) -> Self {
        Self::of_width((3 * visits).div_ceil(10) + 3)
    }

    /// Buckets with `width` in each family, which is brought within 1 and [`Buckets::MOST_WIDTH`].
    pub fn of_width(width: usize) -> Self {
        Self { width: width.clamp(1, Self::MOST_WIDTH) }
    }

    /// B: the buckets in a family, and the rows in a line.
    pub fn width(self) -> usize {
        self.width
    }

    /// The buckets of all families.
    pub fn count(self) -> usize {
        Self::FAMILIES * self.width
    }

    /// The places in each bucket, for a table of so many `rows`. The last may be empty.
    pub fn places(self, rows: usize) -> usize {
        rows.div_ceil(self.width)
    }

    /// The place of `row` in each of its buckets.
    pub fn place_of(self, row: usize) -> usize {
        row / self.width
    }

    /// For each row of a `line`, the bucket that has it among those of one `family`.
    ///
    /// Staged writes are replayed with this shuffle, so it must never change.
    pub fn deal(self, family: usize, line: usize) -> Vec<u16> {
        let mut buckets = Vec::from_iter(0..self.width as u16);
        let mut state = mixed((line * Self::FAMILIES + family) as u64 + 1);
        for last in (1..self.width).rev() {
            state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
            let other = (u128::from(mixed(state)) * (last as u128 + 1)) >> 64;
            buckets.swap(last, other as usize);
        }
        buckets
    }

    /// The bucket of each family that has `row`.
    pub fn of_row(self, row: usize) -> [usize; Self::FAMILIES] {
        std::array::from_fn(|family| {
            let dealt = self.deal(family, self.place_of(row));
            family * self.width + usize::from(dealt[row % self.width])
        })
    }

    /// A different bucket for each of the `rows`, if there is such a choice.
    pub fn assign(self, rows: &[usize]) -> Option<Vec<usize>> {
        let choices: Vec<_> = rows.iter().map(|&row| self.of_row(row)).collect();
        let mut holders = vec![None; self.count()];
        for item in 0..rows.len() {
            if !make_room(item, &choices, &mut holders, &mut vec![false; self.count()]) {
                return None;
            }
        }
        let mut assigned = vec![0; rows.len()];
        for (bucket, holder) in holders.into_iter().enumerate() {
            if let Some(item) = holder {
                assigned[item] = bucket;
            }
        }
        Some(assigned)
    }
}

/// The output function of SplitMix64.
fn mixed(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// Gives `item` one of its buckets, if need be by moving others along an augmenting path.
fn make_room(
    item: usize,
    choices: &[[usize; Buckets::FAMILIES]],
    holders: &mut [Option<usize>],
    is_tried: &mut [bool],
) -> bool {
    let free = choices[item].into_iter().find(|&bucket| holders[bucket].is_none());
    for bucket in free.into_iter().chain(choices[item]) {
        if std::mem::replace(&mut is_tried[bucket], true) {
            continue;
        }
        if holders[bucket].is_none_or(|other| make_room(other, choices, holders, is_tried)) {
            holders[bucket] = Some(item);
            return true;
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_shuffle_is_fixed_and_even() {
        let buckets = Buckets::for_visits(20);
        assert_eq!(buckets.deal(3, 1_000_000), [2, 3, 8, 0, 5, 6, 7, 4, 1]);
        let mut counts = [0; 9 * 9];
        for line in 0..8100 {
            let [first, second, ..] = buckets.of_row(9 * line + 4);
            counts[9 * first + second - 9] += 1;
        }
        assert!(counts.iter().all(|count| (60..140).contains(count)), "{counts:?}");
    }

    #[test]
    fn consecutive_strided_and_scattered_rows_fit() {
        for visits in [1, 2, 5, 10, 20, 50, 200, 1024] {
            let buckets = Buckets::for_visits(visits);
            let width = buckets.width();
            for start in 0..if visits > 100 { 2 } else { 40 } {
                let strided = |stride: usize| (0..visits).map(|at| start + at * stride).collect();
                let scattered =
                    (0..visits).map(|at| mixed((start << 20 | at) as u64) as usize >> 24);
                let all: [Vec<usize>; 5] =
                    [strided(1), strided(2), strided(width), strided(1024), scattered.collect()];
                for rows in all {
                    let assigned = buckets.assign(&rows).unwrap();
                    assert_eq!(BTreeSet::from_iter(&assigned).len(), visits);
                    let is_own = |(&row, bucket)| buckets.of_row(row).contains(bucket);
                    assert!(rows.iter().zip(&assigned).all(is_own));
                }
            }
        }
        assert_eq!(Buckets::of_width(1).assign(&[0, 1, 2, 3, 4]), None);
    }
}
