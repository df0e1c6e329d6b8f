//! Rows that wait until enough users have written them.
//!
//! A row with one writer moves along that writer's own data, and a reader who groups such rows by their
//! direction finds the writer's history. So a row's changes are added up here until there are enough.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// What the coordinator holds back of one table. No database or export ever has it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct HeldTable {
    waiting: BTreeMap<usize, Waiting>,
    /// The round in which each row was last released, or else zero.
    released_in: Vec<u32>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Waiting {
    writers: usize,
    sum: Vec<f32>,
}

/// A row that has had enough writers.
pub(crate) struct Release {
    pub(crate) row: usize,
    pub(crate) writers: usize,
    /// The rounds that it took to find them.
    pub(crate) rounds: usize,
}

impl HeldTable {
    /// Drops what waits for `row`.
    pub(crate) fn forget(&mut self, row: usize) {
        self.waiting.remove(&row);
    }

    /// Adds one `round`'s `sums` of changes, whose rows had so many `writers`. The `sums` become the mean
    /// change of each row that now has `enough`, and zero for all others.
    pub(crate) fn add(
        &mut self,
        sums: &mut [f32],
        writers: &[i32],
        enough: usize,
        round: usize,
    ) -> Vec<Release> {
        self.released_in.resize(writers.len(), 0);
        let len = sums.len() / writers.len();
        let mut releases = Vec::new();
        for (row, (sum, &writers)) in sums.chunks_mut(len).zip(writers).enumerate() {
            // Only a cheat writes a change that it does not count.
            if writers <= 0 {
                sum.fill(0.0);
                continue;
            }
            let mut writers = writers as usize;
            if let Some(earlier) = self.waiting.remove(&row) {
                writers += earlier.writers;
                sum.iter_mut().zip(earlier.sum).for_each(|(sum, earlier)| *sum += earlier);
            }
            if writers < enough {
                self.waiting.insert(row, Waiting { writers, sum: sum.into() });
                sum.fill(0.0);
                continue;
            }
            sum.iter_mut().for_each(|sum| *sum /= writers as f32);
            let last = std::mem::replace(&mut self.released_in[row], round as u32);
            releases.push(Release { row, writers, rounds: round - last as usize });
        }
        releases
    }
}

/// The share of the rows that were ever written in which a change still waits.
pub(crate) fn share_held(tables: &[HeldTable]) -> f64 {
    let mut waiting = 0;
    let mut written = 0;
    for table in tables {
        waiting += table.waiting.len();
        written += table.released_in.iter().filter(|&&round| round > 0).count();
        written += table.waiting.keys().filter(|&&row| table.released_in[row] == 0).count();
    }
    waiting as f64 / written.max(1) as f64
}
