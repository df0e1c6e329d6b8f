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
static DATA: LazyLock<Dataset> = LazyLock::new(Dataset::bundled);
static BASE: LazyLock<Weights> = LazyLock::new(pretrain);

#[derive(Module, Debug)]
struct Adapted {
    base: Linear,
    adapters: Vec<[Linear; 2]>,
}

impl Adapted {
    fn forward(&self, x: Tensor<3>, adapter: Option<usize>) -> Tensor<3> {
        let y = self.base.forward(x.clone());
        let Some([down, up]) = adapter.map(|at| &self.adapters[at]) else { return y };
        y + up.forward(down.forward(x))
    }
}

#[derive(Module, Debug)]
struct Transformer {
    embed: Adapted,
    positions: Param<Tensor<3>>,
    norm: LayerNorm,
    /// Query, key, value, and the two halves of the feed-forward block.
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

    /// A token is four rows of an image.
    fn logits(&self, images: Tensor<2>, at: Option<usize>) -> Tensor<2> {
        let mut x = self.embed.forward(images.reshape([-1, 7, 4 * 28]), at) + self.positions.val();
        for [query, key, value, widen, narrow] in &self.layers {
            let [q, k, v] =
                [query, key, value].map(|f| f.forward(self.norm.forward(x.clone()), at));
            x = x + softmax(q.matmul(k.transpose()) / (WIDTH as f32).sqrt(), 2).matmul(v);
            x = x.clone() + narrow.forward(relu(widen.forward(self.norm.forward(x), at)), at);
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
    for samples in Vec::from_iter(0..5000).chunks(20) {
        let (images, labels) = tasks::batch(&DATA.train, samples, &device);
        let gradients = loss.forward(model.logits(images, None), labels).backward();
        let gradients = GradientsParams::from_grads(gradients, &model);
        model = adam.step(3e-3, model, gradients);
    }
    Weights::of(&model).partial()
}

/// Negative, upside down, transposed, or moved sideways.
fn distort(images: Tensor<2>, domain: usize) -> Tensor<2> {
    let x = images.reshape([-1, 28, 28]);
    match domain {
        0 => -x + 1.0,
        1 => x.flip([1]),
        2 => x.transpose(),
        _ => x.roll_dim(9, 2),
    }
    .flatten(1, 2)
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
        User::new([user % DOMAINS], 100)
    }
    fn train(&self, model: Transformer, local: &Local) -> Transformer {
        let domain = local.user % DOMAINS;
        let loss = CrossEntropyLossConfig::new().init(&local.device);
        local.fit(model, |model, samples| {
            let own: Vec<usize> = samples.iter().map(|at| 5000 + local.user * 100 + at).collect();
            let (images, labels) = tasks::batch(&DATA.train, &own, &local.device);
            loss.forward(model.logits(distort(images, domain), local.held.position(domain)), labels)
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
    let lab = Lab::new(|(): &(), _| Ok(Domains)).defaults(|settings| settings.clip = 0.3);
    lab.defaults(|settings| settings.learning_rate = 0.3).main()
}
