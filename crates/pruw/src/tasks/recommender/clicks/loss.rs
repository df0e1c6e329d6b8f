//! A step on clicks as a loss, so that the run's momentum and clipping apply to it.

use burn::prelude::{Tensor, TensorData};

use super::step::Step;
use crate::Local;
use crate::tasks::recommender::visits::Visit;

/// A loss whose gradient takes the step for a `batch` of the `visits`, which have these `places` in the `table`.
pub(crate) fn loss(
    table: Tensor<2>,
    visits: &[Visit],
    places: &[usize],
    batch: &[usize],
    local: &Local,
) -> Tensor<1> {
    let rate = (local.learning_rate() as f32).max(f32::MIN_POSITIVE);
    let [_, dimension] = table.dims();
    let values: Vec<f32> = table.clone().into_data().iter().collect();
    let rows: Vec<&[f32]> =
        places.iter().map(|place| &values[place * dimension..][..dimension]).collect();
    let step = Step::new(visits, &rows, rate);
    let mut gradient = vec![0.0; values.len()];
    for &at in batch {
        let slopes = &mut gradient[places[at] * dimension..][..dimension];
        for ((slope, before), after) in slopes.iter_mut().zip(rows[at]).zip(&step.rows[at]) {
            *slope = (before - after) / rate;
        }
    }
    let gradient = Tensor::<2>::from_data(TensorData::new(gradient, table.dims()), &local.device);
    // The difference is zero, but passes the gradient on.
    ((table.clone() - table.detach()) * gradient).sum() + step.loss
}
