//! The attack of a reader who knows no cohort, on one round's change of a table of many rows.
//!
//! A row with one writer moves along that writer's taste, and by decay along itself. So the planes that two
//! such rows span with their changes meet in a line, if the writer is the same. The rows of one group then
//! fit one person's history.

use std::collections::BTreeSet;

use rayon::prelude::*;

/// Fewer rows than this would fit many histories.
pub const LEAST_GROUP: usize = 5;
/// Two planes meet if the square of the sine between them is below this.
const MEETING: f64 = 1e-5;
/// A change that is all decay, but for this share of its length, has no writer's taste in it.
const ALL_DECAY: f64 = 1e-2;
/// Every pair is tried, so only so many of the changed rows are.
const MOST_ROWS: usize = 5000;

/// A row's weights and its change, as two directions at a right angle.
struct Plane {
    row: usize,
    axes: [Vec<f64>; 2],
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn unit(vector: Vec<f64>) -> Vec<f64> {
    let length = dot(&vector, &vector).sqrt();
    vector.into_iter().map(|value| value / length).collect()
}

impl Plane {
    /// The first value is left out, since it may be a bias with a pace of its own.
    fn of(row: usize, before: &[f32], after: &[f32]) -> Option<Self> {
        let weights = unit(before[1..].iter().map(|&value| value.into()).collect());
        let change = unit(
            before[1..].iter().zip(&after[1..]).map(|(from, to)| f64::from(to - from)).collect(),
        );
        let along = dot(&change, &weights);
        let across: Vec<f64> =
            change.iter().zip(&weights).map(|(change, weight)| change - along * weight).collect();
        (dot(&across, &across).sqrt() > ALL_DECAY)
            .then(|| Self { row, axes: [weights, unit(across)] })
    }

    fn meets(&self, other: &Self) -> bool {
        let [[a, b], [c, d]] =
            self.axes.each_ref().map(|own| other.axes.each_ref().map(|axis| dot(own, axis)));
        // This is the larger singular value of those cosines.
        let cosine = (f64::hypot(a + d, b - c) + f64::hypot(a - d, b + c)) / 2.0;
        1.0 - cosine * cosine < MEETING
    }
}

/// The users who are singled out by a table's change from `before` to `after`: those whose `histories`
/// alone hold a whole group of its rows, each of this `len`.
pub fn single_out(
    before: &[f32],
    after: &[f32],
    len: usize,
    histories: &[BTreeSet<usize>],
) -> BTreeSet<usize> {
    let rows = before.chunks(len).zip(after.chunks(len)).enumerate();
    let planes: Vec<Plane> = rows
        .filter_map(|(row, (before, after))| Plane::of(row, before, after))
        .take(MOST_ROWS)
        .collect();
    let owner_of_group = |first: &Plane| {
        let group: Vec<usize> =
            planes.iter().filter(|other| first.meets(other)).map(|other| other.row).collect();
        let mut fitting = (0..histories.len())
            .filter(|&user| group.iter().all(|row| histories[user].contains(row)));
        fitting.next().filter(|_| group.len() >= LEAST_GROUP && fitting.next().is_none())
    };
    planes.par_iter().filter_map(owner_of_group).collect()
}
