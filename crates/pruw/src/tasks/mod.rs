//! The built-in tasks on images and ratings, and a helper for writing others.

mod images;
mod models;
mod ratings;
mod rotation;

use burn::prelude::{Device, Int, Tensor, TensorData};
pub use images::{ImageOptions, ImageTask, Network, Recipe};
pub use models::ImageModel;
use pruw_datasets::Samples;
pub use ratings::{ItemTable, RatingOptions, RatingTask};

/// The images at `indices` as rows of scaled values, and their labels.
pub fn batch(samples: &Samples, indices: &[usize], device: &Device) -> (Tensor<2>, Tensor<1, Int>) {
    (rows(samples.images(indices), indices.len(), device), labels(samples, indices, device))
}

fn rows(values: Vec<f32>, count: usize, device: &Device) -> Tensor<2> {
    let shape = [count, values.len() / count.max(1)];
    Tensor::from_data(TensorData::new(values, shape), device)
}

fn labels(samples: &Samples, indices: &[usize], device: &Device) -> Tensor<1, Int> {
    let labels = indices.iter().map(|&index| samples.labels()[index] as i32).collect();
    Tensor::from_data(TensorData::new(labels, [indices.len()]), device)
}
