//! A convolutional trunk with BatchNorm that everyone trains, under four private heads.
//!
//! Four shops number the same ten kinds of clothing differently, so each needs its own head. No
//! database learns which shop a user belongs to.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::ExitCode;

use burn::nn::conv::{Conv2d, Conv2dConfig};
use burn::nn::loss::CrossEntropyLossConfig;
use burn::nn::{BatchNorm, BatchNormConfig, Linear, LinearConfig};
use burn::prelude::*;
use burn::tensor::activation::relu;
use pruw::datasets::{Dataset, ReadOptions, Split};
use pruw::tasks::batch;
use pruw::{Held, Lab, Local, Metrics, Partition, Setup, Task, User, fast};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const SHOPS: usize = 4;
const USERS: usize = 100;

#[derive(Module, Debug)]
struct Block {
    convolution: Conv2d,
    norm: BatchNorm,
}

#[derive(Module, Debug)]
struct Net {
    trunk: Vec<Block>,
    heads: Vec<Linear>,
}

impl Net {
    fn logits(&self, images: Tensor<2>, head: usize) -> Tensor<2> {
        let mut features = images.reshape([-1, 1, 28, 28]);
        for block in &self.trunk {
            features = relu(block.norm.forward(fast::conv2d(&block.convolution, features)));
        }
        self.heads[head].forward(features.flatten(1, 3))
    }
}

struct Shops {
    data: Dataset,
    /// The numbers of each user's training images.
    samples_of: Vec<Vec<usize>>,
}

impl Shops {
    fn shop_labels(&self, labels: Tensor<1, Int>, shop: usize) -> Tensor<1, Int> {
        (labels + shop as i32).remainder_scalar(self.data.classes.len() as i32)
    }
}

impl Task for Shops {
    type Model = Net;

    fn partition(&self) -> Partition {
        Partition::modules(&["heads.*"]).shared("trunk")
    }

    fn model(&self, held: &Held, device: &Device) -> Net {
        let block = |channels: [usize; 2]| Block {
            convolution: Conv2dConfig::new(channels, [4, 4]).with_stride([2, 2]).init(device),
            norm: BatchNormConfig::new(channels[1]).init(device),
        };
        // The blocks take 28 × 28 to 13 × 13 and then to 5 × 5.
        let head = |_| LinearConfig::new(32 * 5 * 5, self.data.classes.len()).init(device);
        Net {
            trunk: vec![block([1, 16]), block([16, 32])],
            heads: held.among(SHOPS).map(head).collect(),
        }
    }

    fn users(&self) -> usize {
        USERS
    }

    fn user(&self, user: usize, _round: usize) -> User {
        User::new([user % SHOPS], self.samples_of[user].len())
    }

    fn train(&self, model: Net, local: &Local) -> Net {
        let loss = CrossEntropyLossConfig::new().init(&local.device);
        local.fit(model, |model, samples| {
            let own: Vec<usize> =
                samples.iter().map(|&at| self.samples_of[local.user][at]).collect();
            let (images, labels) = batch(&self.data.train, &own, &local.device);
            loss.forward(model.logits(images, 0), self.shop_labels(labels, local.user % SHOPS))
        })
    }

    fn evaluate(&self, model: &Net, device: &Device) -> Metrics {
        let all: Vec<usize> = (0..self.data.test.len()).collect();
        let mut correct = 0;
        // The shops take turns at the test images.
        for (turn, samples) in all.chunks(100).enumerate() {
            let shop = turn % SHOPS;
            let (images, labels) = batch(&self.data.test, samples, device);
            let guesses = model.logits(images, shop).argmax(1).flatten(0, 1);
            let is_right = guesses.equal(self.shop_labels(labels, shop));
            correct += is_right.int().sum().into_scalar::<i64>();
        }
        Metrics::accuracy(correct as f64 / all.len() as f64)
    }

    /// With its hash here, a resume notices other data, and lets the file move.
    fn description(&self) -> BTreeMap<String, String> {
        [("data_sha256".into(), self.data.sha256())].into()
    }
}

#[derive(clap::Args)]
struct Flags {
    /// Grey images of 28 × 28 [default: the bundled sample]
    #[arg(long)]
    data: Option<PathBuf>,
}

fn shops(flags: &Flags, setup: &mut Setup) -> anyhow::Result<Shops> {
    let seed = setup.settings.seed;
    let data = match &flags.data {
        Some(path) => Dataset::load(path, &ReadOptions::default())?.with_test_part(seed)?,
        None => Dataset::bundled(),
    };
    anyhow::ensure!(
        data.train.shape().features() == 28 * 28,
        "this network takes 28 × 28 grey images"
    );
    for note in data.notes.iter().chain(&data.warnings) {
        setup.note(note);
    }
    Ok(Shops { samples_of: Split::Iid.deal(&data.train, USERS, seed)?, data })
}

fn main() -> ExitCode {
    let lab = Lab::new(shops).defaults(|settings| {
        settings.rounds = 30;
        settings.learning_rate = 0.05;
    });
    lab.main()
}
