//! Scoring all items for a user, from the rows of those that it has chosen.

use pruw_datasets::Rating;

use super::scores::{SHARPNESS, add_scaled, dot};

/// A taste is drawn towards zero by this much, where the mean trait has a variance of up to 1.
const RIDGE: f32 = 1.0;
const PASSES: usize = 8;

pub(crate) struct Ranker {
    /// The biases come first and then each trait, with a value for each item.
    columns: Vec<Vec<f32>>,
    /// How the traits go together among the items that users choose, plus the ridge.
    moments: Vec<Vec<f32>>,
}

impl Ranker {
    /// A ranker for the rows of this `table`.
    pub(crate) fn new(table: &[f32], dimension: usize) -> Self {
        let column = |at: usize| table.iter().skip(at).step_by(dimension).copied().collect();
        let columns: Vec<Vec<f32>> = (0..dimension).map(column).collect();
        let highest = columns[0].iter().copied().fold(f32::MIN, f32::max);
        let popularity = |row: &[f32]| (SHARPNESS * (row[0] - highest)).exp();
        let total: f32 = table.chunks(dimension).map(popularity).sum();

        let traits = dimension - 1;
        let mut moments = vec![vec![0.0; traits]; traits];
        for row in table.chunks(dimension) {
            let weight = traits as f32 * popularity(row) / total;
            for (moment, value) in moments.iter_mut().zip(&row[1..]) {
                add_scaled(moment, weight * value, &row[1..]);
            }
        }
        for (at, moment) in moments.iter_mut().enumerate() {
            moment[at] += RIDGE;
        }
        Self { columns, moments }
    }

    /// Each item's score for a user who has chosen its `own`.
    pub(crate) fn scores(&self, own: &[Rating]) -> Vec<f32> {
        let mut scores = self.columns[0].clone();
        for (liking, column) in self.taste(own).into_iter().zip(&self.columns[1..]) {
            add_scaled(&mut scores, liking, column);
        }
        scores
    }

    /// The direction of the sum of its `own` traits, in which those count less that most chosen items have.
    fn taste(&self, own: &[Rating]) -> Vec<f32> {
        let sum_of =
            |column: &Vec<f32>| own.iter().map(|click| click.value * column[click.item]).sum();
        let mut unexplained: Vec<f32> = self.columns[1..].iter().map(sum_of).collect();
        let mut taste = vec![0.0; unexplained.len()];
        for _ in 0..PASSES {
            for (at, moment) in self.moments.iter().enumerate() {
                let step = unexplained[at] / moment[at];
                taste[at] += step;
                add_scaled(&mut unexplained, -step, moment);
            }
        }
        let length = dot(&taste, &taste).sqrt().max(f32::MIN_POSITIVE);
        taste.into_iter().map(|liking| liking / length).collect()
    }
}
