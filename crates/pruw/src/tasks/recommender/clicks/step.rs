//! What one user's turn does to the rows that it visits.
//!
//! Only its own items' traits move. A drawn item would hardly move, and so would be no cover for the others who write
//! its row while that is held back.

use pruw_model::ReleasedRow;

use super::scores::{SHARPNESS, add_scaled, dot};
use crate::tasks::recommender::visits::{DRAWN_WEIGHT, Visit};

/// A bias moves this share of its way, for a learning rate of 1.
const BIAS_PACE: f32 = 0.2;
/// An item is of ordinary popularity if it is as popular as all would be with so many clicks a user.
const USUAL_CLICKS: f32 = 1.0 / DRAWN_WEIGHT;
/// An item that everyone has chosen would have endless odds.
const LARGEST_SHARE: f32 = 0.9;

pub(crate) struct Step {
    /// Each visit's row after it.
    pub(crate) rows: Vec<Vec<f32>>,
    /// How badly the user's own items told each other from the drawn ones before it.
    pub(crate) loss: f32,
}

impl Step {
    /// The step for these `visits`, whose `rows` are in the same order.
    pub(crate) fn new(visits: &[Visit], rows: &[&[f32]], rate: f32) -> Self {
        let mut sum_of_own = vec![0.0; rows[0].len()];
        let mut own_weight = 0.0;
        let mut drawn = Vec::new();
        for (visit, &row) in visits.iter().zip(rows) {
            if visit.target.is_some() {
                add_scaled(&mut sum_of_own, visit.weight, row);
                own_weight += visit.weight;
            } else {
                drawn.push(row);
            }
        }

        let own_count = visits.len() - drawn.len();
        let mut step = Self { rows: Vec::new(), loss: 0.0 };
        for (visit, &row) in visits.iter().zip(rows) {
            let mut next = row.to_vec();
            next[0] = counted(row[0], visit.target.is_some(), rate);
            if visit.target.is_some() && own_count > 1 && !drawn.is_empty() {
                let mut company = sum_of_own.clone();
                add_scaled(&mut company, -visit.weight, row);
                company.iter_mut().for_each(|value| *value /= own_weight - visit.weight);
                step.loss += pull(&mut next[1..], &company, &drawn, rate) / own_count as f32;
            }
            step.rows.push(next);
        }
        step
    }
}

fn log_odds(traits: &[f32], row: &[f32]) -> f32 {
    SHARPNESS * (row[0] + dot(traits, &row[1..]))
}

/// Moves an item's `traits` towards the mean row of its true `company`, and away from the company that they predict
/// among the `drawn` rows. This is the gradient of a sampled softmax. It gives the loss before the step.
fn pull(traits: &mut [f32], company: &[f32], drawn: &[&[f32]], rate: f32) -> f32 {
    let truth = log_odds(traits, company);
    let mut chances: Vec<f32> = drawn.iter().map(|row| log_odds(traits, row)).collect();
    let highest = chances.iter().copied().fold(f32::MIN, f32::max);
    chances.iter_mut().for_each(|chance| *chance = (*chance - highest).exp());
    let total: f32 = chances.iter().sum();

    add_scaled(traits, rate, &company[1..]);
    for (chance, row) in chances.iter().zip(drawn) {
        add_scaled(traits, -rate * chance / total, &row[1..]);
    }
    let length = dot(traits, traits).sqrt().max(1.0);
    traits.iter_mut().for_each(|value| *value /= length);
    (total * (highest - truth).exp()).ln_1p()
}

/// A `bias` after one more visit. Own visits raise it and drawn ones lower it, so it settles near [`bias_of`] the
/// item's popularity, which no user knows.
fn counted(bias: f32, is_own: bool, rate: f32) -> f32 {
    let half = SHARPNESS * bias.max(0.0) / 2.0;
    let slope = if is_own { (-half).exp() } else { -2.0 * half.sinh() };
    (bias + (rate * BIAS_PACE).min(1.0) * slope / SHARPNESS).max(0.0)
}

/// The bias of one of so many `items` that this `share` of all users has chosen.
pub(super) fn bias_of(share: f32, items: usize) -> f32 {
    // Only those who have not chosen an item draw it, so its bias follows the odds.
    let odds = share / (1.0 - share.min(LARGEST_SHARE));
    (odds * items as f32 / USUAL_CLICKS).ln_1p() / SHARPNESS
}

/// Where rows are held back, drawn visits write nothing. So the coordinator moves the bias of a `row`, by how long it
/// has waited for its writers.
pub(crate) fn follow_popularity(row: ReleasedRow, items: usize) {
    let pace = (row.learning_rate as f32 * BIAS_PACE).min(1.0);
    row.change[0] = pace * (bias_of(row.share_of_users as f32, items) - row.weights[0]);
}
