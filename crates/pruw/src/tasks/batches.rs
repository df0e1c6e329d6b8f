//! Images and their labels as tensors.

use burn::prelude::{Device, Int, Tensor, TensorData};
use pruw_datasets::Samples;

/// The images at `indices` as rows of scaled values, and their labels.
pub fn batch(samples: &Samples, indices: &[usize], device: &Device) -> (Tensor<2>, Tensor<1, Int>) {
    (rows(samples.images(indices), indices.len(), device), labels(samples, indices, device))
}

pub(super) fn rows(values: Vec<f32>, count: usize, device: &Device) -> Tensor<2> {
    let shape = [count, values.len() / count.max(1)];
    Tensor::from_data(TensorData::new(values, shape), device)
}

pub(super) fn labels(samples: &Samples, indices: &[usize], device: &Device) -> Tensor<1, Int> {
    let labels = indices.iter().map(|&index| samples.labels()[index] as i32).collect();
    Tensor::from_data(TensorData::new(labels, [indices.len()]), device)
}
