//! burn's global generator.

use burn::module::Param;
use burn::prelude::*;
use burn::tensor::Distribution;
use pruw::datasets::Dataset;
use pruw::tasks::{ImageOptions, ImageTask, Recipe};
use pruw::{Held, Local, Mode, Partition, Run, Secret, Task, User};
use rayon::prelude::*;

use crate::toys::{Cells, GENERATOR, Toy, cells, failure, settings, values, warnings};

#[derive(Module, Debug)]
struct Expert {
    learned: Param<Tensor<1>>,
    projection: Tensor<1>,
}

#[derive(Module, Debug)]
struct Projected {
    experts: Vec<Expert>,
    common: Tensor<1>,
}

fn projected(experts: impl Iterator<Item = usize>, device: &Device) -> Projected {
    let random = || Tensor::random([2], Distribution::Default, device);
    let expert = |_| Expert { learned: Param::from_tensor(random()), projection: random() };
    Projected { experts: experts.map(expert).collect(), common: random() }
}

/// A user sets its expert to the sum of the random tensors that it sees.
fn copying() -> Toy<Projected> {
    Toy {
        partition: Partition::modules(&["experts.*"]),
        model: |held, device| projected(held.among(3), device),
        user: |user| User::new([user % 3], 1),
        train: |mut model, _| {
            let seen = model.experts[0].projection.clone() + model.common.clone();
            model.experts[0].learned = Param::from_tensor(seen);
            model
        },
        weights: None,
    }
}

#[test]
fn every_user_sees_the_whole_models_random_tensors() {
    let _generator = GENERATOR.lock();
    let task = copying();
    let hashes = [Mode::Quantized, Mode::Private].map(|mode| {
        let mut run = Run::new(&task, &settings(mode)).unwrap();
        let hash = run.train(|_| {}).unwrap().model_sha256;
        let model = run.model().unwrap();
        let projections: Vec<_> =
            model.experts.iter().map(|expert| expert.projection.to_data()).collect();
        assert_ne!(projections[0], projections[1]);
        for Expert { learned, projection } in model.experts {
            let error = (learned.val() - projection - model.common.clone()).abs().max();
            assert!(error.into_scalar::<f32>() < 1e-4);
        }
        hash
    });
    assert_eq!(hashes[0], hashes[1]);
    assert!(
        warnings(&task, &settings(Mode::Plain)).contains("`experts.projection` is a plain tensor")
    );
}

#[test]
fn a_random_tensor_that_cannot_be_made_the_same_is_named() {
    let _generator = GENERATOR.lock();
    let model =
        |held: &Held, device: &Device| projected(Vec::from_iter(held.among(3)).into_iter(), device);
    let message = failure(&Toy { model, ..copying() });
    assert!(message.contains("`experts.projection` is a plain tensor"), "{message}");
}

/// Draws a number, and spreads uneven work over rayon while it holds the generator.
struct Parallel(Toy<Cells>);

impl Task for Parallel {
    type Model = Cells;

    fn partition(&self) -> Partition {
        self.0.partition()
    }

    fn model(&self, held: &Held, device: &Device) -> Cells {
        self.0.model(held, device)
    }

    fn users(&self) -> usize {
        self.0.users()
    }

    fn user(&self, user: usize, round: usize) -> User {
        self.0.user(user, round)
    }

    fn draws_random_numbers(&self) -> bool {
        true
    }

    fn train(&self, model: Cells, local: &Local) -> Cells {
        (0..8u64)
            .into_par_iter()
            .for_each(|job| std::thread::sleep(std::time::Duration::from_micros(100 * job)));
        // As rayon does when the rest of a job is with another thread.
        while rayon::yield_now() == Some(rayon::Yield::Executed) {}
        let noise = Tensor::random([1], Distribution::Default, &local.device);
        Cells { cells: model.cells.map(|cell| cell + noise) }
    }
}

#[test]
fn users_who_hold_the_generator_may_use_rayon() {
    let _generator = GENERATOR.lock();
    let (sender, receiver) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let task = Parallel(cells(|user| User::new([user % 3], 1)));
        for threads in [1, 4] {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            // Runs that share a pool must not wait for each other either.
            let trained = pool.install(|| {
                let modes = [Mode::Quantized, Mode::Private].into_par_iter();
                modes
                    .map(|mode| {
                        let mut run = Run::new(&task, &settings(mode)).unwrap();
                        run.train(|_| {}).unwrap();
                        run.weights().unwrap()
                    })
                    .collect::<Vec<_>>()
            });
            sender.send(trained).unwrap();
        }
    });
    let wait = || receiver.recv_timeout(std::time::Duration::from_secs(120)).expect("a deadlock");
    let all = [wait(), wait()].concat();
    assert!(all.iter().all(|weights| *weights == all[0]));
    assert!(values(&all[0], "cells").iter().all(|&cell| cell > 1.0));
}

#[test]
fn with_a_secret_a_users_number_does_not_tell_its_class() {
    let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let classes = |folder: Option<usize>| {
        let mut options = ImageOptions::new(Recipe::Classes);
        options.users = 10;
        options.secret = folder.map(|at| Secret::in_folder(folders[at].path()).unwrap());
        let task = ImageTask::new(Dataset::bundled(), &options).unwrap();
        // Each user has one whole class, which its mean image stands for.
        (0..10).map(|user| task.audit_image(user, 1).unwrap().sum().round()).collect::<Vec<_>>()
    };
    assert_eq!(classes(Some(0)), classes(Some(0)));
    assert_ne!(classes(Some(0)), classes(None));
    assert_ne!(classes(Some(0)), classes(Some(1)));
}
