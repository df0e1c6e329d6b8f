//! Small tasks, and helpers to run them.

use std::sync::Mutex;

use burn::module::{Initializer, Param};
use burn::nn::{BatchNorm, BatchNormConfig, Dropout, DropoutConfig, Linear, LinearConfig};
use burn::optim::AdamConfig;
use burn::prelude::*;
use pruw::{Held, Local, Mode, Partition, Run, Settings, Summary, Task, User, Weights};

/// A task from plain functions, with twelve users.
pub struct Toy<M> {
    pub partition: Partition,
    pub model: fn(&Held, &Device) -> M,
    pub user: fn(usize) -> User,
    pub train: fn(M, &Local) -> M,
    pub weights: Option<Weights>,
}

impl<M: Module> Task for Toy<M> {
    type Model = M;

    fn partition(&self) -> Partition {
        self.partition.clone()
    }

    fn model(&self, held: &Held, device: &Device) -> M {
        (self.model)(held, device)
    }

    fn users(&self) -> usize {
        12
    }

    fn user(&self, user: usize, _: usize) -> User {
        (self.user)(user)
    }

    fn train(&self, model: M, local: &Local) -> M {
        (self.train)(model, local)
    }

    fn initial_weights(&self) -> Option<&Weights> {
        self.weights.as_ref()
    }
}

pub fn settings(mode: Mode) -> Settings {
    Settings { mode, rounds: 4, cohort: 6, batch_size: 4, ..Settings::default() }
}

/// burn's generator is global, and these tests seed it and draw from it.
pub static GENERATOR: Mutex<()> = Mutex::new(());

pub fn trained<M: Module>(task: &Toy<M>, settings: &Settings) -> (Summary, Weights) {
    let mut run = Run::new(task, settings).unwrap();
    (run.train(|_| {}).unwrap(), run.weights().unwrap())
}

pub fn failure<M: Module>(task: &Toy<M>) -> String {
    let run = Run::new(task, &settings(Mode::Private));
    run.and_then(|mut run| run.train(|_| {})).unwrap_err().to_string()
}

/// The warnings of a whole run, one to a line.
pub fn warnings<M: Module>(task: &Toy<M>, settings: &Settings) -> String {
    let mut run = Run::new(task, settings).unwrap();
    run.train(|_| {}).unwrap();
    run.warnings().join("\n")
}

pub fn first<M: Module>(task: &Toy<M>) -> Weights {
    Run::new(task, &settings(Mode::Plain)).unwrap().weights().unwrap()
}

pub fn values<'a>(weights: &'a Weights, path: &str) -> &'a [f32] {
    weights.get(path).unwrap().1
}

pub fn inputs(batch: &[usize], local: &Local) -> Tensor<2> {
    let values =
        batch.iter().flat_map(|at| [1, 2, 3].map(|i| ((local.user + at * i) as f32).sin() + 1.0));
    Tensor::from_data(TensorData::new(values.collect(), [batch.len(), 3]), &local.device)
}

#[derive(Module, Debug)]
pub struct Net {
    pub frozen: Linear,
    pub frozen_norm: BatchNorm,
    pub norm: BatchNorm,
    pub dropout: Dropout,
    pub heads: Vec<Linear>,
}

/// Four heads of different sizes on a shared trunk. Nobody trains the last.
pub fn heads() -> Toy<Net> {
    Toy {
        partition: Partition::modules(&["heads.*"]).shared("norm").visits(2),
        model: |held, device| Net {
            frozen: LinearConfig::new(3, 3).init(device).no_grad(),
            frozen_norm: BatchNormConfig::new(3).init(device).freeze(),
            norm: BatchNormConfig::new(3).init(device),
            dropout: DropoutConfig::new(0.3).init(),
            heads: held.among(4).map(|m| LinearConfig::new(3, 1 + m).init(device)).collect(),
        },
        user: |user| User::new([user % 3, user % 2], user),
        train: |model, local| {
            assert_eq!(model.heads.len(), 1 + usize::from(local.user % 3 != local.user % 2));
            local.fit(model, |net, batch| {
                let x = net
                    .frozen_norm
                    .forward(net.frozen.forward(inputs(batch, local)).unsqueeze_dim::<3>(2));
                let x = net.dropout.forward(net.norm.forward(x).squeeze_dim::<2>(2));
                let losses =
                    net.heads.iter().map(|head| (head.forward(x.clone()) - 1.0).square().mean());
                losses.reduce(|a, b| a + b).unwrap()
            })
        },
        weights: None,
    }
}

#[derive(Module, Debug)]
pub struct Tables {
    pub rows: Param<Tensor<2>>,
    pub columns: Param<Tensor<3>>,
    pub fixed: Param<Tensor<1>>,
}

/// Eleven slices in blocks of three, along different axes. A user adds its slices' numbers to them.
pub fn slices() -> Toy<Tables> {
    fn wanted(user: usize) -> [usize; 2] {
        [user % 11, 10]
    }
    Toy {
        partition: Partition::slices(&[("rows", 0), ("col*", 1), ("fixed", 0)], 3).visits(3),
        model: |_, device| {
            let random = Initializer::Uniform { min: -1.0, max: 1.0 };
            let numbers = Tensor::<1, Int>::arange(0..11, device).float() / 100.0;
            let fixed = Param::from_tensor(numbers).set_require_grad(false);
            Tables {
                rows: random.init([11, 2], device),
                columns: random.init([2, 11, 4], device),
                fixed,
            }
        },
        user: |user| User::new(wanted(user).map(|slice| slice / 3), 1 + user),
        train: |model, local| {
            let fixed: Vec<f32> = model.fixed.val().into_data().iter().collect();
            assert!(fixed.len() <= 5, "a user holds only its blocks");
            for slice in wanted(local.user) {
                assert!(
                    (fixed[local.held.slice(slice).unwrap()] - slice as f32 / 100.0).abs() < 1e-6
                );
            }
            let numbers = model.fixed.val();
            Tables {
                rows: model.rows.map(|rows| rows + numbers.clone().reshape([-1, 1])),
                columns: model.columns.map(|columns| columns + numbers.reshape([1, -1, 1])),
                fixed: model.fixed,
            }
        },
        weights: None,
    }
}

#[derive(Module, Debug)]
pub struct Pair {
    pub left: Linear,
    pub right: Linear,
}

/// An existing module with named children, built whole, and trained with another optimiser.
pub fn pair() -> Toy<Pair> {
    Toy {
        partition: Partition::modules(&["left", "right"]),
        model: |_, device| Pair {
            left: LinearConfig::new(3, 2).init(device),
            right: LinearConfig::new(3, 5).init(device),
        },
        user: |user| User::new([user % 2], 8),
        train: |model, local| {
            local.fit_with(AdamConfig::new().init(), model, |pair, batch| {
                [&pair.left, &pair.right][local.user % 2]
                    .forward(inputs(batch, local))
                    .square()
                    .mean()
            })
        },
        weights: None,
    }
}

#[derive(Module, Debug)]
pub struct Cells {
    pub cells: Param<Tensor<1>>,
}

/// Three submodels of one value, which a user sets to its own number.
pub fn cells(user: fn(usize) -> User) -> Toy<Cells> {
    Toy {
        partition: Partition::slices(&[("cells", 0)], 1),
        model: |_, device| Cells { cells: Initializer::Ones.init([3], device) },
        user,
        train: |model, local| Cells {
            cells: model.cells.map(|cell| cell * 0.0 + local.user as f32),
        },
        weights: None,
    }
}
