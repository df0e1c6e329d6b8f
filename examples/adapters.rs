//! Private LoRA adapters throughout a small frozen transformer that has seen only upright images.
//! Each domain distorts them in its own way, and no database learns which domain a user is in.

use std::sync::LazyLock;

use burn::module::{Initializer, Param};
use burn::nn::loss::CrossEntropyLossConfig;
use burn::nn::{LayerNorm, LayerNormConfig, Linear, LinearConfig};
use burn::optim::{AdamConfig, GradientsParams};
use burn::prelude::*;
use burn::tensor::activation::{relu, softmax};
use pruw::datasets::Dataset;
use pruw::{Held, Lab, Local, Metrics, Partition, Task, User, Weights, tasks};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const DOMAINS: usize = 4;
const WIDTH: usize = 32;
const RANK: usize = 4;
const BASE_SAMPLES: usize = 5000;
const USER_SAMPLES: usize = 100;
static DATA: LazyLock<Dataset> = LazyLock::new(Dataset::bundled);
static BASE: LazyLock<Weights> = LazyLock::new(pretrain);

/// A frozen layer, with a low-rank adapter for each domain that is held.
#[derive(Module, Debug)]
struct Adapted {
    base: Linear,
    /// Each adapter goes down to the rank, and up again.
    adapters: Vec<[Linear; 2]>,
}

impl Adapted {
    fn forward(&self, x: Tensor<3>, adapter: Option<usize>) -> Tensor<3> {
        let y = self.base.forward(x.clone());
        let Some(adapter) = adapter else { return y };
        let [down, up] = &self.adapters[adapter];
        y + up.forward(down.forward(x))
    }
}

#[derive(Module, Debug)]
struct Transformer {
    embed: Adapted,
    positions: Param<Tensor<3>>,
    norm: LayerNorm,
    /// Each layer has a query, a key, a value, and the two halves of its feed-forward block.
    layers: Vec<[Adapted; 5]>,
    head: Linear,
}

impl Transformer {
    fn new(domains: &[usize], device: &Device) -> Self {
        let adapted = |from, to| {
            let down = LinearConfig::new(from, RANK).with_bias(false);
            let up = LinearConfig::new(RANK, to).with_initializer(Initializer::Zeros);
            let adapters = domains.iter().map(|_| [down.init(device), up.init(device)]).collect();
            Adapted { base: LinearConfig::new(from, to).init(device).no_grad(), adapters }
        };
        Self {
            embed: adapted(4 * 28, WIDTH),
            positions: Initializer::Zeros.init([1, 7, WIDTH], device).set_require_grad(false),
            norm: LayerNormConfig::new(WIDTH).init(device).no_grad(),
            layers: (0..2).map(|_| [(); 5].map(|()| adapted(WIDTH, WIDTH))).collect(),
            head: LinearConfig::new(7 * WIDTH, 10).init(device).no_grad(),
        }
    }

    /// `adapter` is a place in this copy's lists of adapters. Without one, only the base answers.
    fn logits(&self, images: Tensor<2>, adapter: Option<usize>) -> Tensor<2> {
        // A token is four rows of an image.
        let tokens = images.reshape([-1, 7, 4 * 28]);
        let mut x = self.embed.forward(tokens, adapter) + self.positions.val();
        for [query, key, value, widen, narrow] in &self.layers {
            let through = |layer: &Adapted| layer.forward(self.norm.forward(x.clone()), adapter);
            let scores = through(query).matmul(through(key).transpose()) / (WIDTH as f32).sqrt();
            let attended = softmax(scores, 2).matmul(through(value));
            x = x + attended;

            let hidden = relu(widen.forward(self.norm.forward(x.clone()), adapter));
            x = x + narrow.forward(hidden, adapter);
        }
        self.head.forward(self.norm.forward(x).flatten(1, 2))
    }
}

/// Stands in for a downloaded base: one pass over the first 5,000 images, without adapters.
fn pretrain() -> Weights {
    let device = Device::flex().autodiff();
    device.seed(1);
    let mut model = Transformer::new(&[], &device).unfreeze();
    let mut adam = AdamConfig::new().init();
    let loss = CrossEntropyLossConfig::new().init(&device);
    for samples in Vec::from_iter(0..BASE_SAMPLES).chunks(20) {
        let (images, labels) = tasks::batch(&DATA.train, samples, &device);
        let gradients = loss.forward(model.logits(images, None), labels).backward();
        let gradients = GradientsParams::from_grads(gradients, &model);
        model = adam.step(3e-3, model, gradients);
    }
    Weights::of(&model).partial()
}

/// Makes the images negative, turns them upside down, transposes them, or moves them sideways.
fn distort(images: Tensor<2>, domain: usize) -> Tensor<2> {
    let x = images.reshape([-1, 28, 28]);
    let distorted = match domain {
        0 => -x + 1.0,
        1 => x.flip([1]),
        2 => x.transpose(),
        _ => x.roll_dim(9, 2),
    };
    distorted.flatten(1, 2)
}

struct Domains;

impl Task for Domains {
    type Model = Transformer;

    fn partition(&self) -> Partition {
        Partition::groups(&["embed.adapters.{}", "layers.*.*.adapters.{}"])
    }

    fn model(&self, held: &Held, device: &Device) -> Transformer {
        Transformer::new(&Vec::from_iter(held.among(DOMAINS)), device)
    }

    fn initial_weights(&self) -> Option<&Weights> {
        Some(&BASE)
    }

    fn users(&self) -> usize {
        50
    }

    fn user(&self, user: usize, _round: usize) -> User {
        User::new([user % DOMAINS], USER_SAMPLES)
    }

    fn train(&self, model: Transformer, local: &Local) -> Transformer {
        let domain = local.user % DOMAINS;
        let first_sample = BASE_SAMPLES + local.user * USER_SAMPLES;
        let loss = CrossEntropyLossConfig::new().init(&local.device);
        local.fit(model, |model, samples| {
            let own: Vec<usize> = samples.iter().map(|sample| first_sample + sample).collect();
            let (images, labels) = tasks::batch(&DATA.train, &own, &local.device);
            let logits = model.logits(distort(images, domain), local.held.position(domain));
            loss.forward(logits, labels)
        })
    }

    fn evaluate(&self, model: &Transformer, device: &Device) -> Metrics {
        let (images, labels) = tasks::batch(&DATA.test, &Vec::from_iter(0..2000), device);
        let accuracy = |domain, adapter| {
            let guesses = model.logits(distort(images.clone(), domain), adapter).argmax(1);
            guesses.flatten(0, 1).equal(labels.clone()).float().mean().into_scalar::<f64>()
        };
        let adapted: Vec<f64> = (0..DOMAINS).map(|domain| accuracy(domain, Some(domain))).collect();
        let base = (0..DOMAINS).map(|domain| accuracy(domain, None)).sum::<f64>() / DOMAINS as f64;
        let mean = adapted.iter().sum::<f64>() / DOMAINS as f64;
        Metrics::accuracy(mean).with_submodels(adapted).with("frozen_base", base)
    }
}

fn main() -> std::process::ExitCode {
    LazyLock::force(&BASE);
    let lab = Lab::new(|(): &(), _| Ok(Domains)).defaults(|settings| {
        settings.clip = 0.3;
        settings.learning_rate = 0.3;
    });
    lab.main()
}
