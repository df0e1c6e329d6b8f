//! Every kind of partition is exact.

use burn::prelude::*;
use pruw::{FieldId, Held, Mode, Partition, Run, User, Weights};

use crate::toys::{GENERATOR, Toy, first, heads, pair, settings, slices, trained, values};

pub fn check_partition<M: Module>(mut task: Toy<M>) {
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
    let before = first(&heads());
    let (summary, after) = trained(&heads(), &settings(Mode::Private));
    assert_eq!((summary.submodels, summary.submodel_len, summary.shared_len), (4, 16, 12));
    // So small a table travels as one row, beside the shared part.
    assert_eq!(summary.visits, 4 * 6 * (1 + 1));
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
    settings.rounds = 1;
    settings.cohort = 12;
    let before = first(&slices());
    let after = trained(&slices(), &settings).1;
    for (path, inner) in [("rows", 2), ("columns", 4)] {
        for (at, (old, new)) in values(&before, path).iter().zip(values(&after, path)).enumerate() {
            assert!((new - old - (at / inner % 11) as f32 / 100.0).abs() < 1e-5, "{path}[{at}]");
        }
    }
}
