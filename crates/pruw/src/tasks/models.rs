//! The models of the built-in tasks.

use burn::module::{Initializer, Param};
use burn::nn::conv::{Conv2d, Conv2dConfig};
use burn::nn::pool::MaxPool2dConfig;
use burn::nn::{Linear, LinearConfig};
use burn::prelude::{Device, Module, Tensor};
use burn::tensor::activation::relu;
use pruw_datasets::ImageShape;

use crate::fast;

pub(super) const CODE_SIZE: usize = 32;
pub(super) const HIDDEN_SIZE: usize = 128;
const CHANNELS: [usize; 2] = [16, 32];
const KERNEL: usize = 5;
/// What two convolutions and poolings take down to one pixel.
pub(super) const LEAST_SIDE: usize = 16;

/// The model of an [`super::ImageTask`]. Only one of its lists has submodels.
#[derive(Module, Debug)]
pub struct ImageModel {
    pub(super) classes: Vec<Autoencoder>,
    pub(super) domains: Vec<Mlp>,
    pub(super) cnns: Vec<Cnn>,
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
        fast::perceptron(&self.hidden, &self.output, images)
    }
}

/// Two convolutions, each with a ReLU and 2 × 2 max pooling, under an [`Mlp`].
#[derive(Module, Debug)]
pub(super) struct Cnn {
    convolutions: Vec<Conv2d>,
    head: Mlp,
}

impl Cnn {
    pub(super) fn new(shape: ImageShape, classes: usize, device: &Device) -> Self {
        let convolution = |channels| Conv2dConfig::new(channels, [KERNEL; 2]).init(device);
        Self {
            convolutions: [[shape.channels, CHANNELS[0]], CHANNELS].map(convolution).into(),
            head: Mlp::new(Self::features(shape), classes, device),
        }
    }

    /// What its convolutions leave of an image.
    pub(super) fn features(shape: ImageShape) -> usize {
        let halved = |side: usize| side.saturating_sub(KERNEL - 1) / 2;
        CHANNELS[1] * halved(halved(shape.height)) * halved(halved(shape.width))
    }

    pub(super) fn logits(&self, images: Tensor<2>, shape: ImageShape) -> Tensor<2> {
        let count = images.dims()[0];
        let pool = MaxPool2dConfig::new([2, 2]).init();
        let mut features = images
            .reshape([count, shape.height, shape.width, shape.channels])
            .permute([0, 3, 1, 2]);
        for convolution in &self.convolutions {
            // Pooling before the ReLU gives the same for a quarter of the work.
            features = relu(fast::max_pool2d(&pool, fast::conv2d(convolution, features)));
        }
        self.head.logits(features.flatten(1, 3))
    }
}
