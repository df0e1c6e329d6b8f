//! The models of the built-in tasks.

use burn::module::{Initializer, Param};
use burn::nn::{Linear, LinearConfig};
use burn::prelude::{Device, Module, Tensor};
use burn::tensor::activation::relu;

pub(super) const CODE_SIZE: usize = 32;
pub(super) const HIDDEN_SIZE: usize = 128;

/// The model of an [`super::ImageTask`]. Only its recipe's list has submodels.
#[derive(Module, Debug)]
pub struct ImageModel {
    pub(super) classes: Vec<Autoencoder>,
    pub(super) domains: Vec<Mlp>,
}

/// A tied linear autoencoder: `mean + (x − mean) · V · Vᵀ`.
#[derive(Module, Debug)]
pub(super) struct Autoencoder {
    /// First, since the audit looks for it at the start of an update.
    mean: Param<Tensor<1>>,
    basis: Param<Tensor<2>>,
}

impl Autoencoder {
    pub(super) fn new(features: usize, device: &Device) -> Self {
        // A code as large as the image would reproduce every class equally well.
        let code = CODE_SIZE.min(features.div_ceil(4));
        let unit_columns = Initializer::Normal { mean: 0.0, std: (features as f64).sqrt().recip() };
        Self {
            mean: Initializer::Zeros.init([features], device),
            basis: unit_columns.init([features, code], device),
        }
    }

    /// The squared error of each pixel of each image.
    pub(super) fn errors(&self, images: Tensor<2>) -> Tensor<2> {
        let centred = images - self.mean.val().unsqueeze();
        let codes = centred.clone().matmul(self.basis.val());
        (centred - codes.matmul(self.basis.val().transpose())).square()
    }
}

#[derive(Module, Debug)]
pub(super) struct Mlp {
    hidden: Linear,
    output: Linear,
}

impl Mlp {
    pub(super) fn new(features: usize, classes: usize, device: &Device) -> Self {
        Self {
            hidden: LinearConfig::new(features, HIDDEN_SIZE).init(device),
            output: LinearConfig::new(HIDDEN_SIZE, classes).init(device),
        }
    }

    pub(super) fn logits(&self, images: Tensor<2>) -> Tensor<2> {
        self.output.forward(relu(self.hidden.forward(images)))
    }
}
