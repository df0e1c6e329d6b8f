//! Cross-entropy as one node of the graph, where burn's has many. It rounds as burn's does.

use burn::backend::Flex;
use burn::backend::flex::FlexTensor;
use burn::prelude::{Tensor, TensorData};

use super::autodiff::{Gradient, Trace};
use super::flex::{flat, from_rows};

pub(super) struct Softmax {
    /// This holds, for each logit, e to the power of its distance from its row's largest.
    powers: Vec<f32>,
    sums: Vec<f32>,
    labels: Vec<usize>,
}

/// The mean loss, for a label in range for each row.
pub(super) fn forward(logits: FlexTensor, labels: Vec<usize>) -> (FlexTensor, Softmax) {
    let logits = Tensor::<2>::from_primitive::<Flex>(logits);
    let [count, classes] = logits.dims();
    let device = logits.device();
    let mut shifted = flat(logits.into_data());
    for row in shifted.chunks_mut(classes) {
        let largest = row.iter().copied().fold(f32::NEG_INFINITY, f32::max);
        row.iter_mut().for_each(|logit| *logit -= largest);
    }
    let powers = Vec::from_iter(shifted.iter().map(|logit| logit.exp()));
    // burn's own sums, whose order depends on the processor.
    let rows = Tensor::<2>::from_data(TensorData::new(powers.clone(), [count, classes]), &device);
    let sums = flat(rows.sum_dim(1).into_data());
    let mut losses = Vec::with_capacity(count);
    for ((row, sum), &label) in shifted.chunks(classes).zip(&sums).zip(&labels) {
        losses.push(sum.ln() - row[label]);
    }
    let mean = Tensor::<1>::from_data(TensorData::new(losses, [count]), &device).mean();
    (FlexTensor::from_data(mean.into_data()), Softmax { powers, sums, labels })
}

impl Trace<1> for Softmax {
    fn gradients(&self, output: &FlexTensor, _: [bool; 1]) -> [Option<Gradient>; 1] {
        let count = self.labels.len();
        let mut slopes = self.powers.clone();
        let classes = slopes.len() / count;
        let share = (1.0 / count as f64) as f32 * output.to_contiguous().storage::<f32>()[0];
        for ((row, sum), &label) in slopes.chunks_mut(classes).zip(&self.sums).zip(&self.labels) {
            let scale = share * sum.recip();
            row.iter_mut().for_each(|power| *power *= scale);
            row[label] -= share;
        }
        [Some(Gradient::Whole(from_rows(slopes, classes)))]
    }
}
