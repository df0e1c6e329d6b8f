//! A mixture of experts in which each user trains two, and keeps a head of its own.
//!
//! Expert i of every layer is one submodel. Each user numbers the classes in its own way, so it
//! needs a personal head, which stays with it from round to round and never travels.

use std::process::ExitCode;

use burn::module::Initializer;
use burn::nn::loss::CrossEntropyLossConfig;
use burn::nn::{Linear, LinearConfig};
use burn::prelude::*;
use burn::tensor::activation::relu;
use pruw::datasets::Dataset;
use pruw::tasks::batch;
use pruw::{Held, Lab, Local, Metrics, Partition, States, Task, User, Weights};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const USERS: usize = 50;
const SAMPLES: usize = 200;
const TEST_SAMPLES: usize = 40;

#[derive(Module, Debug)]
struct Layer {
    experts: Vec<Linear>,
}

#[derive(Module, Debug)]
struct Mixture {
    layers: Vec<Layer>,
}

impl Mixture {
    /// Mixes the experts at these two places, the first with the larger weight.
    fn features(&self, mut x: Tensor<2>, [main, second]: [usize; 2]) -> Tensor<2> {
        for Layer { experts } in &self.layers {
            x = relu(experts[main].forward(x.clone()) * 0.8 + experts[second].forward(x) * 0.2);
        }
        x
    }
}

#[derive(clap::Args)]
struct Flags {
    /// Experts in each layer
    #[arg(long, default_value_t = 6, value_parser = clap::value_parser!(u16).range(2..=100))]
    experts: u16,
    /// Units in each expert
    #[arg(long, default_value_t = 32, value_parser = clap::value_parser!(u16).range(1..))]
    width: u16,
}

struct Personal {
    data: Dataset,
    experts: usize,
    width: usize,
}

impl Personal {
    /// A user's main expert and its second one.
    fn choice(&self, user: usize) -> [usize; 2] {
        [(user + 1) % self.experts, user % self.experts]
    }

    /// A user's head as it last left it, or a new one.
    fn head(&self, kept: Option<Weights>, device: &Device) -> Linear {
        let head =
            LinearConfig::new(self.width, 10).with_initializer(Initializer::Zeros).init(device);
        match kept {
            Some(weights) => weights.load_into(head).expect("it was kept from such a head"),
            None => head,
        }
    }
}

fn own_labels(labels: Tensor<1, Int>, user: usize) -> Tensor<1, Int> {
    (labels + user as i32).remainder_scalar(10)
}

impl Task for Personal {
    type Model = Mixture;

    fn partition(&self) -> Partition {
        Partition::groups(&["layers.*.experts.{}"]).visits(2)
    }

    fn model(&self, held: &Held, device: &Device) -> Mixture {
        let layer = |inputs| {
            let expert = |_| LinearConfig::new(inputs, self.width).init(device);
            Layer { experts: held.among(self.experts).map(expert).collect() }
        };
        Mixture { layers: vec![layer(784), layer(self.width)] }
    }

    fn users(&self) -> usize {
        USERS
    }

    fn user(&self, user: usize, _round: usize) -> User {
        User::new(self.choice(user), SAMPLES)
    }

    fn train(&self, model: Mixture, local: &Local) -> Mixture {
        // The user's lists hold its two experts sorted, not with the main one first.
        let places = self.choice(local.user).map(|expert| local.held.position(expert).unwrap());
        let head = self.head(local.state(), &local.device);
        let loss = CrossEntropyLossConfig::new().init(&local.device);
        let (model, head) = local.fit((model, head), |(model, head), samples| {
            let own: Vec<usize> = samples.iter().map(|at| local.user * SAMPLES + at).collect();
            let (images, labels) = batch(&self.data.train, &own, &local.device);
            let logits = head.forward(model.features(images, places));
            loss.forward(logits, own_labels(labels, local.user))
        });
        local.keep(&Weights::of(&head));
        model
    }

    fn evaluate_with_states(&self, model: &Mixture, states: &States, device: &Device) -> Metrics {
        let mut correct = 0;
        let mut total = 0;
        for user in 0..USERS {
            let Some(kept) = states.get(user) else { continue };
            let own = Vec::from_iter(user * TEST_SAMPLES..(user + 1) * TEST_SAMPLES);
            let (images, labels) = batch(&self.data.test, &own, device);
            let logits =
                self.head(Some(kept), device).forward(model.features(images, self.choice(user)));
            let is_right = logits.argmax(1).flatten(0, 1).equal(own_labels(labels, user));
            correct += is_right.int().sum().into_scalar::<i64>();
            total += TEST_SAMPLES;
        }
        // With workers no head is known here, and an accuracy of 0 in 0 is left out.
        Metrics::accuracy(correct as f64 / total as f64)
    }
}

fn main() -> ExitCode {
    let personal = |flags: &Flags, _: &mut pruw::Setup| {
        Ok(Personal {
            data: Dataset::bundled(),
            experts: flags.experts.into(),
            width: flags.width.into(),
        })
    };
    Lab::new(personal).defaults(|settings| settings.momentum = 0.8).main()
}
