//! The loss by which a user trains the rows that it visits, once its taste is fitted.

use burn::prelude::{Device, Tensor, TensorData};
use pruw_model::ReleasedRow;

use super::taste::{BIAS_PRIOR, TRAIT_PRIOR};
use super::visits::Visit;

/// A bias has a factor of 1, where a trait's is about a third. So it takes shorter steps.
const BIAS_PACE: f32 = 0.15;

pub(super) struct ItemLoss<'a> {
    pub(super) taste: &'a [f32],
    pub(super) decay: f32,
    /// A visit without a rating brings a row this share of the decay that all items have alike. No
    /// user knows how rare an item is, but such visits reach rare and popular ones equally often.
    pub(super) prior_share: f32,
    /// Where all writers weigh alike, this is the share of the user's ratings that it visits. A visit that
    /// stands for less than one of those then pulls less.
    pub(super) equal_share: Option<f32>,
    pub(super) device: &'a Device,
}

impl ItemLoss<'_> {
    /// Half the squared errors of the `visits`, plus the penalties on their `rows`.
    pub(super) fn of(&self, visits: &[Visit], rows: Tensor<2>) -> Tensor<1> {
        let dimension = self.taste.len();
        let mut factors = Vec::new();
        let mut aims = Vec::new();
        let mut penalties = Vec::new();
        for visit in visits {
            match visit.target {
                Some(target) => {
                    let pull = self
                        .equal_share
                        .map_or(1.0, |share| (visit.weight * share).min(1.0).sqrt());
                    factors.extend(
                        row_of(1.0, self.taste[1..].iter().copied()).map(|factor| pull * factor),
                    );
                    aims.push(pull * (target - self.taste[0]));
                    penalties.extend(row_of(0.0, vec![self.decay; dimension - 1]));
                }
                None => {
                    // A penalty above 1 would take a row past zero.
                    let of_bias = (self.prior_share * BIAS_PRIOR).min(1.0);
                    let of_trait = (self.prior_share * TRAIT_PRIOR * self.decay).min(1.0);
                    factors.extend(vec![0.0; dimension]);
                    aims.push(0.0);
                    penalties.extend(row_of(of_bias, vec![of_trait; dimension - 1]));
                }
            }
        }

        let pace = self.matrix(row_of(BIAS_PACE, vec![1.0; dimension - 1]).collect(), dimension);
        // This has the rows' values, and passes on only that share of their gradient.
        let rows = rows.clone().detach() + (rows.clone() - rows.detach()) * pace;
        let scores = (rows.clone() * self.matrix(factors, dimension)).sum_dim(1);
        let errors = scores - self.matrix(aims, 1);
        (errors.square().sum() + (rows.square() * self.matrix(penalties, dimension)).sum()) / 2.0
    }

    fn matrix(&self, values: Vec<f32>, width: usize) -> Tensor<2> {
        let shape = [values.len() / width, width];
        Tensor::from_data(TensorData::new(values, shape), self.device)
    }
}

fn row_of(for_bias: f32, for_traits: impl IntoIterator<Item = f32>) -> impl Iterator<Item = f32> {
    std::iter::once(for_bias).chain(for_traits)
}

/// Adds the decay that all items have alike to a `row` that some of so many `users` have written. The fewer
/// they are, the more it counts.
pub(super) fn add_prior(row: ReleasedRow, users: usize, decay: f32) {
    let ratings = (row.share_of_users * users as f64) as f32;
    let paces = row_of(BIAS_PACE * BIAS_PRIOR, std::iter::repeat(TRAIT_PRIOR * decay));
    for ((change, &weight), prior) in row.change.iter_mut().zip(row.weights).zip(paces) {
        // This is an implicit step, which never takes a row past zero.
        *change = (weight + *change) / (1.0 + row.learning_rate as f32 * prior / ratings) - weight;
    }
}
