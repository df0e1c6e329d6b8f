//! Errors in tasks and checkpoints name their cause.

use burn::module::Initializer;
use burn::nn::LinearConfig;
use burn::prelude::*;
use pruw::{Error, Held, Mode, Partition, Run, RunOptions, Settings, User};

use crate::toys::{Cells, GENERATOR, Net, Pair, Toy, cells, first, heads, pair, settings, slices};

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
