//! Errors in tasks and checkpoints name their cause.

use std::sync::{Arc, Mutex};

use burn::module::{Initializer, Param};
use burn::nn::LinearConfig;
use burn::optim::SgdConfig;
use burn::prelude::*;
use pruw::{Error, Held, Local, Mode, Partition, Run, RunOptions, Settings, User};

use crate::toys::{
    Cells, GENERATOR, Net, Pair, Toy, cells, failure, first, heads, pair, settings, slices,
    trained, values, warnings,
};

#[test]
fn mistakes_are_named() {
    let _generator = GENERATOR.lock();
    let with = |partition| failure(&Toy { partition, ..pair() });
    let tied = |_: &Held, device: &Device| {
        let left = LinearConfig::new(3, 2).init(device);
        Pair { right: left.clone(), left }
    };
    let large = |_: &Held, device: &Device| Cells {
        cells: Initializer::Constant { value: 300.0 }.init([3], device),
    };
    let two_heads = |held: &Held, device: &Device| {
        let net = (heads().model)(&Held::ALL, device);
        let count = if held.among(4).count() == 4 { 4 } else { 3 };
        Net { heads: net.heads[..count].into(), ..net }
    };
    for (message, expected) in [
        (
            with(Partition::modules(&["middle"])),
            "`middle` matches nothing; the paths are left.weight, left.bias",
        ),
        (with(Partition::modules(&["*", "left"])), "`*` and `left` overlap in `left.weight`"),
        (with(Partition::modules(&["*"]).shared("right.bias")), "overlap in `right.bias`"),
        (with(Partition::modules(&["left"])), "`right.weight` is in no submodel"),
        (with(Partition::modules(&["*"]).visits(0)), "visits must be"),
        (with(Partition::slices(&[("left", 1)], 1).shared("right")), "has no axis 1"),
        (
            with(Partition::slices(&[("*.weight", 1), ("*.bias", 0)], 1)),
            "has 2 slices, but `right.weight` has 5",
        ),
        (with(Partition::slices(&[("left", 0)], 0)), "at least one slice"),
        (
            failure(&Toy { partition: Partition::modules(&[""]), model: tied, ..pair() }),
            "one tied parameter",
        ),
        (failure(&Toy { model: two_heads, ..heads() }), "held.among"),
        (failure(&cells(|_| User::new([3], 1))), "out of range: they run from 0 to 2"),
        (failure(&cells(|_| User::new([0, 1], 1))), "more submodels than the 1 visits"),
        (failure(&cells(|_| User::new([0], usize::MAX))), "the most that the tally holds"),
        (
            failure(&Toy { model: large, ..cells(|_| User::new([0], 1)) }),
            "beyond the fixed-point bound 256",
        ),
        (failure(&Toy { weights: Some(first(&slices())), ..pair() }), "they lack `left.weight`"),
    ] {
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn the_largest_weight_beyond_the_bound_is_named() {
    let model = |_: &Held, device: &Device| Cells {
        cells: Param::from_data([300.0, -900.0, 400.0], device),
    };
    let message = failure(&Toy { model, ..cells(|_| User::new([0], 1)) });
    assert!(message.contains("`cells` starts with the value -900"), "{message}");
}

#[test]
fn a_panic_in_training_names_its_user_and_round() {
    let mut task = cells(|user| User::new([0], user / 11));
    task.train = |model, local| if local.round == 2 { panic!("no such image") } else { model };
    let mut settings = settings(Mode::Private);
    settings.cohort = 12;
    let mut run = Run::new(&task, &settings).unwrap();
    let message = run.train(|_| {}).unwrap_err().to_string();
    assert_eq!(message, "user 11 panicked while training in round 2: no such image");
    assert_eq!(run.rounds(), 1);
    assert!(run.weights().is_ok());
}

#[test]
fn using_a_submodel_that_was_not_read_is_an_error() {
    let _generator = GENERATOR.lock();
    fn ones(local: &Local) -> Tensor<2> {
        Tensor::ones([1, 3], &local.device)
    }
    let by_fit = |model, local: &Local| {
        local.fit(model, |pair: &Pair, _| pair.left.forward(ones(local)).sum())
    };
    // Zero times zero has no gradient, but nothing else is trained either.
    let without_gradient = |model, local: &Local| {
        local.fit(model, |pair: &Pair, _| pair.left.weight.val().square().sum())
    };
    let by_hand = |mut pair: Pair, _: &Local| {
        pair.left.weight = pair.left.weight.map(|weight| weight + 1.0);
        pair
    };
    for train in [by_fit, without_gradient, by_hand] {
        let message = failure(&Toy { train, ..pair() });
        assert!(message.contains("used `left.weight` in round 1, but did not read"), "{message}");
    }

    let masked = |model, local: &Local| {
        let gate = (local.user % 2) as f32;
        local.fit(model, |pair: &Pair, _| {
            pair.left.forward(ones(local)).sum() * (1.0 - gate)
                + pair.right.forward(ones(local)).sum() * gate
        })
    };
    assert!(
        warnings(&Toy { train: masked, ..pair() }, &settings(Mode::Plain)).contains("masked out")
    );
    assert_eq!(warnings(&pair(), &settings(Mode::Plain)), "");
}

#[test]
fn submodels_named_out_of_order_get_a_warning_unless_they_are_looked_up() {
    let mut task = Toy {
        partition: Partition::slices(&[("cells", 0)], 1).visits(2),
        ..cells(|_| User::new([2, 0], 1))
    };
    assert!(warnings(&task, &settings(Mode::Plain)).contains("local.held.position"));
    task.train = |model, local| {
        assert_eq!(local.held.position(2), Some(1));
        model
    };
    assert_eq!(warnings(&task, &settings(Mode::Plain)), "");
}

#[test]
fn fit_with_clips_and_says_that_it_ignores_momentum() {
    let train = |model, local: &Local| {
        local.fit_with(SgdConfig::new().init(), model, |model: &Cells, _| {
            model.cells.val().sum() * 50.0
        })
    };
    let task = Toy { train, ..cells(|_| User::new([0], 4)) };
    let mut settings = settings(Mode::Plain);
    settings.rounds = 1;
    settings.clip = 2.0;
    assert!((values(&trained(&task, &settings).1, "cells")[0] - 0.8).abs() < 1e-4);
    settings.momentum = 0.9;
    assert!(warnings(&task, &settings).contains("`momentum` has no effect"));
}

#[test]
fn divergence_clamping_and_idle_users_are_traced() {
    #[derive(Clone, Default)]
    struct Log(Arc<Mutex<Vec<u8>>>);
    impl std::io::Write for Log {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
            self.0.lock().unwrap().write(bytes)
        }
        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }
    // A subscriber for one thread races with other tests over which events are enabled.
    let log = Log::default();
    let writer = log.clone();
    tracing::subscriber::set_global_default(
        tracing_subscriber::fmt().with_writer(move || writer.clone()).finish(),
    )
    .unwrap();

    let mut task = cells(|user| User::new([0], usize::from(user < 5)));
    task.train = |model, local| {
        let factor = if local.user < 3 { f32::NAN } else { 1e6 };
        Cells { cells: model.cells.map(|cell| cell * factor) }
    };
    let mut settings = settings(Mode::Private);
    settings.cohort = 12;
    trained(&task, &settings);
    let log = String::from_utf8(log.0.lock().unwrap().clone()).unwrap();
    for expected in [
        "the training of 3 of 5 users ended in NaN",
        "2 trained values were beyond what a `bound` of 256 allows",
        "28 of the 48 chosen users had no samples",
    ] {
        assert!(log.lines().any(|line| line.contains("WARN") && line.contains(expected)), "{log}");
    }
}

#[test]
fn a_checkpoint_resumes_exactly_or_names_what_is_wrong() {
    let _generator = GENERATOR.lock();
    let folder = tempfile::tempdir().unwrap();
    let task = heads();
    let path = folder.path().join("checkpoint");
    let mut options = RunOptions::default();
    options.checkpoint = Some(path.clone());
    for mode in [Mode::Plain, Mode::Quantized, Mode::Whole, Mode::Private] {
        let mut run = Run::new(&task, &settings(mode)).unwrap();
        run.step().unwrap();
        run.save(&path).unwrap();
        let straight = run.train(|_| {}).unwrap();
        let resumed =
            Run::with_options(&task, &settings(mode), &options).unwrap().train(|_| {}).unwrap();
        assert_eq!((resumed.model_sha256, resumed.bytes), (straight.model_sha256, straight.bytes));
    }

    let refusal = |settings: &Settings| Run::with_options(&task, settings, &options).err().unwrap();
    let mut changed = settings(Mode::Private);
    changed.momentum = 0.5;
    let said = refusal(&changed).to_string();
    assert!(said.starts_with("cannot resume: `momentum` was 0.0 and is now 0.5."), "{said}");
    let intact = std::fs::read(&path).unwrap();
    for at in (0..intact.len()).step_by(97) {
        let mut flipped = intact.clone();
        flipped[at] ^= 4;
        for damaged in [&flipped[..], &intact[..at]] {
            std::fs::write(&path, damaged).unwrap();
            assert!(matches!(refusal(&settings(Mode::Private)), Error::File { .. }));
        }
    }
}
