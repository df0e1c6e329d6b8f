//! Users' own models through every kind of partition, and what can go wrong with them.

use std::sync::Mutex;

use burn::module::{Initializer, Param};
use burn::nn::{BatchNorm, BatchNormConfig, Dropout, DropoutConfig, Linear, LinearConfig};
use burn::optim::AdamConfig;
use burn::prelude::*;
use pruw::{
    Error, FieldId, Held, Local, Mode, Partition, Run, RunOptions, Settings, Summary, Task, User,
    Weights,
};

/// A task from plain functions, with twelve users.
struct Toy<M> {
    partition: Partition,
    model: fn(&Held, &Device) -> M,
    user: fn(usize) -> User,
    train: fn(M, &Local) -> M,
    weights: Option<Weights>,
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

fn settings(mode: Mode) -> Settings {
    let mut settings = Settings::default();
    (settings.mode, settings.rounds, settings.cohort, settings.batch_size) = (mode, 4, 6, 4);
    settings
}

/// burn's generator is global, and these tests seed it and draw from it.
static GENERATOR: Mutex<()> = Mutex::new(());

fn trained<M: Module>(task: &Toy<M>, settings: &Settings) -> (Summary, Weights) {
    let mut run = Run::new(task, settings).unwrap();
    (run.train(|_| {}).unwrap(), run.weights().unwrap())
}

fn first<M: Module>(task: &Toy<M>) -> Weights {
    Run::new(task, &settings(Mode::Plain)).unwrap().weights().unwrap()
}

fn values<'a>(weights: &'a Weights, path: &str) -> &'a [f32] {
    weights.get(path).unwrap().1
}

fn inputs(batch: &[usize], local: &Local) -> Tensor<2> {
    let values =
        batch.iter().flat_map(|at| [1, 2, 3].map(|i| ((local.user + at * i) as f32).sin() + 1.0));
    Tensor::from_data(TensorData::new(values.collect(), [batch.len(), 3]), &local.device)
}

#[derive(Module, Debug)]
struct Net {
    frozen: Linear,
    frozen_norm: BatchNorm,
    norm: BatchNorm,
    dropout: Dropout,
    heads: Vec<Linear>,
}

/// Four heads of different sizes on a shared trunk. Nobody trains the last.
fn heads() -> Toy<Net> {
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
struct Tables {
    rows: Param<Tensor<2>>,
    columns: Param<Tensor<3>>,
    fixed: Param<Tensor<1>>,
}

/// Eleven slices in blocks of three, along different axes. A user adds its slices' numbers to them.
fn slices() -> Toy<Tables> {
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
struct Pair {
    left: Linear,
    right: Linear,
}

/// An existing module with named children, built whole, and trained with another optimiser.
fn pair() -> Toy<Pair> {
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
struct Cells {
    cells: Param<Tensor<1>>,
}

/// Three submodels of one value, which a user sets to its own number.
fn cells(user: fn(usize) -> User) -> Toy<Cells> {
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

fn check_partition<M: Module>(mut task: Toy<M>) {
    let _generator = GENERATOR.lock();
    // Split and merge are exact, also through a file and back into a module.
    let folder = tempfile::tempdir().unwrap();
    let given = Weights::of(&(task.model)(&Held::ALL, &Device::flex()));
    given.save(&folder.path().join("given")).unwrap();
    task.weights = Some(Weights::load(&folder.path().join("given")).unwrap());
    let mut run = Run::new(&task, &settings(Mode::Plain)).unwrap();
    assert_eq!(run.weights().unwrap().sha256(), given.sha256());
    assert_eq!(Weights::of(&run.model().unwrap()).sha256(), given.sha256());

    let hash = |mode, field, threads| {
        let mut settings = settings(mode);
        settings.field = field;
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| trained(&task, &settings).0.model_sha256)
    };
    for field in [FieldId::M31, FieldId::P16] {
        assert_eq!(hash(Mode::Private, field, 2), hash(Mode::Quantized, field, 1));
    }
    assert_eq!(hash(Mode::Plain, FieldId::M31, 2), hash(Mode::Whole, FieldId::M31, 1));
    assert_ne!(hash(Mode::Plain, FieldId::M31, 2), given.sha256());

    let [plain, private] =
        [Mode::Plain, Mode::Private].map(|mode| trained(&task, &settings(mode)).1);
    for path in plain.paths() {
        assert!(
            values(&plain, path)
                .iter()
                .zip(values(&private, path))
                .all(|(a, b)| (a - b).abs() < 1e-2),
            "{path}"
        );
    }
}

#[test]
fn child_modules_with_a_shared_trunk_and_dropout_are_exact_on_any_threads() {
    check_partition(heads());
}

#[test]
fn slices_are_exact() {
    check_partition(slices());
}

#[test]
fn named_children_are_exact() {
    check_partition(pair());
}

#[test]
fn the_whole_model_as_one_submodel_is_exact() {
    check_partition(Toy {
        partition: Partition::modules(&[""]),
        user: |_| User::new([0], 8),
        ..pair()
    });
}

#[test]
fn statistics_travel_and_frozen_parameters_do_not() {
    let _generator = GENERATOR.lock();
    let (before, (summary, after)) = (first(&heads()), trained(&heads(), &settings(Mode::Private)));
    assert_eq!((summary.submodels, summary.submodel_len, summary.shared_len), (4, 16, 12));
    assert_eq!(summary.visits, 4 * 6 * (2 + 1));
    let moved = |path| {
        values(&before, path).iter().zip(values(&after, path)).any(|(a, b)| (a - b).abs() > 1e-5)
    };
    assert!(
        ["norm.running_mean", "norm.running_var", "norm.gamma", "heads.2.weight"]
            .into_iter()
            .all(moved)
    );
    assert!(!moved("heads.3.weight"), "a submodel without users stays");
    for path in ["frozen.weight", "frozen_norm.running_var", "frozen_norm.gamma"] {
        assert_eq!(values(&before, path), values(&after, path));
    }
}

#[test]
fn each_slice_gets_its_own_update() {
    let _generator = GENERATOR.lock();
    let mut settings = settings(Mode::Private);
    (settings.rounds, settings.cohort) = (1, 12);
    let (before, after) = (first(&slices()), trained(&slices(), &settings).1);
    for (path, inner) in [("rows", 2), ("columns", 4)] {
        for (at, (old, new)) in values(&before, path).iter().zip(values(&after, path)).enumerate() {
            assert!((new - old - (at / inner % 11) as f32 / 100.0).abs() < 1e-5, "{path}[{at}]");
        }
    }
}

#[test]
fn a_round_is_the_average_weighted_by_samples() {
    // User 0 has no data, and submodel 2 no user.
    let task = cells(|user| User::new([user % 2], user));
    for mode in [Mode::Plain, Mode::Quantized, Mode::Whole, Mode::Private] {
        let mut settings = settings(mode);
        (settings.rounds, settings.cohort) = (1, 12);
        let after = trained(&task, &settings).1;
        for (found, expected) in
            values(&after, "cells").iter().zip([220.0 / 30.0, 286.0 / 36.0, 1.0])
        {
            assert!((found - expected).abs() < 1e-4, "{mode}: {found} for {expected}");
        }
    }
}

#[test]
fn a_cohort_of_one_needs_no_tally() {
    let task = cells(|_| User::new([1], 5));
    let overhead = |cohort| {
        let mut settings = settings(Mode::Private);
        settings.cohort = cohort;
        let (summary, weights) = trained(&task, &settings);
        assert!(cohort > 1 || (values(&weights, "cells")[1] + 1e-4).fract() < 2e-4);
        summary.bytes.overhead / cohort as u64
    };
    assert!(overhead(1) < overhead(2));
}

#[test]
fn fedprox_pulls_towards_what_was_read() {
    // The gradient is 1 + μ·(w − 1), so w settles at 1 − 1/μ.
    let train = |model, local: &Local| local.fit(model, |model: &Cells, _| model.cells.val().sum());
    let task = Toy { train, ..cells(|_| User::new([0], 400)) };
    let mut settings = settings(Mode::Plain);
    (settings.rounds, settings.proximal) = (1, 4.0);
    assert!((values(&trained(&task, &settings).1, "cells")[0] - 0.75).abs() < 1e-4);
}

#[test]
fn momentum_and_clipping_shape_the_steps() {
    let train =
        |model, local: &Local| local.fit(model, |model: &Cells, _| model.cells.val().sum() * 50.0);
    let task = Toy { train, ..cells(|_| User::new([0], 4)) };
    let mut settings = settings(Mode::Plain);
    (settings.rounds, settings.local_epochs, settings.momentum, settings.clip) = (1, 2, 0.5, 2.0);
    assert!((values(&trained(&task, &settings).1, "cells")[0] - (1.0 - 0.2 - 0.3)).abs() < 1e-4);
}

#[test]
fn diverged_users_write_zero_and_are_counted() {
    let mut task = cells(|user| User::new([user % 2], 1));
    let mut settings = settings(Mode::Private);
    settings.cohort = 12;
    let usual_bytes = trained(&task, &settings).0.bytes;
    task.train =
        |model, local| Cells { cells: model.cells.map(|cell| cell / (local.user % 2) as f32) };
    let (summary, weights) = trained(&task, &settings);
    assert_eq!((summary.incidents.diverged_users, summary.bytes), (4 * 6, usual_bytes));
    assert!(values(&weights, "cells").iter().all(|value| (value - 1.0).abs() < 1e-5));

    task.train = |model, _| Cells { cells: model.cells.map(|cell| cell * f32::NAN) };
    let error = Run::new(&task, &settings).unwrap().train(|_| {}).unwrap_err();
    assert!(error.to_string().contains("lower the learning rate"), "{error}");
}

#[test]
fn a_full_cohort_pushing_to_the_bound_wraps_neither_field() {
    let mut task = cells(|user| User::new([user % 2], 1 + user));
    task.train = |model, local| {
        let direction = if (local.user + local.round / 20) % 2 == 0 { 1e6 } else { -1e6 };
        Cells { cells: model.cells.map(|cell| cell * 0.0 + direction) }
    };
    for field in [FieldId::M31, FieldId::P16] {
        let mut settings = settings(Mode::Private);
        (settings.field, settings.bound, settings.cohort, settings.rounds) =
            (field, Some(4.0), 12, 100);
        let mut run = Run::new(&task, &settings).unwrap();
        for round in 1..=100 {
            assert_eq!(run.step().unwrap().incidents.clamped_values, 12);
            let (weights, top) =
                (run.weights().unwrap(), if round / 20 % 2 == 0 { 4.0 } else { -4.0 });
            let cells = values(&weights, "cells");
            assert!((cells[0] - top).abs() < 0.002 && (cells[1] + top).abs() < 0.002, "{cells:?}");
        }
    }
}

#[test]
fn too_many_absent_databases_fail_the_round_and_leave_the_model() {
    let task = cells(|user| User::new([user % 3], 1));
    let mut settings = settings(Mode::Private);
    (settings.dropouts, settings.outage_rate, settings.rounds) = (1, 1.25, 40);
    let mut run = Run::new(&task, &settings).unwrap();
    let mut before = run.weights().unwrap();
    let error = loop {
        match run.step() {
            Ok(round) => assert_eq!(round.absent_databases, 1),
            Err(error) => break error,
        }
        before = run.weights().unwrap();
    };
    assert!(error.to_string().contains("2 database(s) are absent, but only 1 may be"), "{error}");
    assert_eq!(run.weights().unwrap(), before);
}

#[test]
fn users_who_drop_out_only_shorten_the_step() {
    let mut task = cells(|_| User::new([0], 1));
    task.train = |model, _| Cells { cells: model.cells.map(|cell| cell + 12.0) };
    let mut settings = settings(Mode::Private);
    (settings.cohort, settings.user_dropout_rate) = (12, 0.4);
    let (summary, weights) = trained(&task, &settings);
    let writers = 4 * 12 - summary.incidents.dropped_users;
    assert!((15..45).contains(&writers));
    assert!((values(&weights, "cells")[0] - 1.0 - writers as f32).abs() < 1e-3);
}

fn failure<M: Module>(task: &Toy<M>) -> String {
    Run::new(task, &settings(Mode::Private))
        .and_then(|mut run| run.train(|_| {}))
        .unwrap_err()
        .to_string()
}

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
fn a_checkpoint_resumes_exactly_or_names_what_is_wrong() {
    let _generator = GENERATOR.lock();
    let (folder, task) = (tempfile::tempdir().unwrap(), heads());
    let (path, mut options) = (folder.path().join("checkpoint"), RunOptions::default());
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
    changed.learning_rate = 0.5;
    assert_eq!(
        refusal(&changed).to_string(),
        "cannot resume: `learning_rate` was 0.1 and is now 0.5"
    );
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
