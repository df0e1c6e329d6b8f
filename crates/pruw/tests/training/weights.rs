//! Weights between pruw, burn-store and PyTorch.

use std::collections::HashMap;
use std::path::Path;

use burn::module::{Param, ParamId};
use burn::nn::{LayerNorm, LayerNormConfig, Linear, LinearConfig, LinearLayout};
use burn::prelude::*;
use burn_store::{BurnToPyTorchAdapter, ModuleSnapshot, SafetensorsStore};
use pruw::ndarray::{ArrayD, array};
use pruw::{Held, Mode, Partition, Run, User, WeightLayout, Weights};
use safetensors::tensor::TensorView;

use crate::toys::{GENERATOR, Pair, Toy, failure, first, pair, settings, values, warnings};

#[derive(Module, Debug)]
struct Square {
    by_row: Linear,
    by_column: Linear,
    norm: Option<LayerNorm>,
    order: Param<Tensor<1, Int>>,
    mask: Param<Tensor<1, Bool>>,
}

impl Square {
    fn new(has_norm: bool, device: &Device) -> Self {
        Self {
            by_row: LinearConfig::new(3, 3).init(device),
            by_column: LinearConfig::new(3, 3).with_layout(LinearLayout::Col).init(device),
            norm: has_norm.then(|| LayerNormConfig::new(3).init(device)),
            order: Param::initialized(ParamId::new(), Tensor::from_data([0, 1, 2], device)),
            mask: Param::initialized(ParamId::new(), Tensor::from_data([false; 3], device)),
        }
    }

    /// A model that has other constants than a new one.
    fn used(has_norm: bool) -> Self {
        let new = Self::new(has_norm, &Device::flex());
        let device = Device::flex();
        let order = new.order.map(|_| Tensor::from_data([2, 0, 1], &device));
        let mask = new.mask.map(|_| Tensor::from_data([false, true, false], &device));
        let norm = new.norm.map(|mut norm| {
            norm.gamma = norm.gamma.map(|gamma| gamma * 3.0);
            norm
        });
        Self { order, mask, norm, ..new }
    }

    fn output(&self) -> Vec<f32> {
        let x = Tensor::<2>::from_data([[1.0, -2.0, 4.0]], &self.order.device());
        let x = self.by_column.forward(self.by_row.forward(x.select(1, self.order.val())));
        let x = match &self.norm {
            Some(norm) => norm.forward(x),
            None => x,
        };
        x.mask_fill(self.mask.val().unsqueeze(), 9.0).into_data().iter().collect()
    }
}

fn assert_same(a: &Square, b: &Square) {
    let a = a.output();
    let b = b.output();
    assert!(a.iter().zip(&b).all(|(a, b)| (a - b).abs() < 1e-5), "{a:?} against {b:?}");
}

/// A task whose users change nothing, but check that they got the given constants.
fn starting_from(weights: Weights) -> Toy<Square> {
    Toy {
        partition: Partition::modules(&[""]),
        model: |_, device| Square::new(false, device),
        user: |_| User::new([0], 1),
        train: |model, _| {
            assert_eq!(model.output()[1], 9.0);
            model
        },
        weights: Some(weights),
    }
}

/// Rewrites a file with other metadata, and with only its floats.
fn relabel(path: &Path, metadata: Option<HashMap<String, String>>) -> Weights {
    let bytes = std::fs::read(path).unwrap();
    let mut tensors: Vec<(String, TensorView)> =
        safetensors::SafeTensors::deserialize(&bytes).unwrap().tensors();
    tensors.retain(|(_, view)| view.dtype() == safetensors::Dtype::F32);
    std::fs::write(path, safetensors::serialize(tensors, metadata).unwrap()).unwrap();
    Weights::load(path).unwrap()
}

#[test]
fn column_layouts_integers_and_booleans_pass_to_and_from_burn_store() {
    let _generator = GENERATOR.lock();
    let folder = tempfile::tempdir().unwrap();
    let original = Square::used(false);
    let theirs = folder.path().join("theirs");
    let ours = folder.path().join("ours");
    original.save_into(&mut SafetensorsStore::from_file(&theirs)).unwrap();

    let task = starting_from(Weights::load(&theirs).unwrap());
    let mut run = Run::new(&task, &settings(Mode::Plain)).unwrap();
    let summary = run.train(|_| {}).unwrap();
    assert_same(&run.model().unwrap(), &original);
    assert_eq!(run.warnings(), [""; 0]);

    run.weights().unwrap().save(&ours).unwrap();
    assert_eq!(Weights::load(&ours).unwrap().sha256(), summary.model_sha256);
    let mut back = Square::new(false, &Device::flex());
    back.load_from(&mut SafetensorsStore::from_file(&ours)).unwrap();
    assert_same(&back, &original);
}

#[test]
fn stored_files_of_both_versions_load() {
    let _generator = GENERATOR.lock();
    for version in ["1", "2"] {
        let path = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join(format!("tests/format-{version}/square.safetensors"));
        let square =
            Weights::load(&path).unwrap().load_into(Square::new(false, &Device::flex())).unwrap();
        // Both layers held 0 to 8, row by row.
        for layer in [square.by_row, square.by_column] {
            let held: Vec<f32> = layer.weight.val().into_data().iter().collect();
            assert_eq!(held, [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0], "version {version}");
        }
    }
}

#[test]
fn pytorchs_layout_is_recognised_or_asked_for() {
    let _generator = GENERATOR.lock();
    let folder = tempfile::tempdir().unwrap();
    // PyTorch has no column layout, so both layers are by row in the file.
    let exported = |has_norm: bool, name: &str| {
        let mut original = Square::new(has_norm, &Device::flex());
        let path = folder.path().join(name);
        original.by_column = LinearConfig::new(3, 3).init(&Device::flex());
        original.norm = Square::used(has_norm).norm;
        let mut store = SafetensorsStore::from_file(&path).with_to_adapter(BurnToPyTorchAdapter);
        original.save_into(&mut store).unwrap();
        (original, path)
    };
    let into_new = |weights: Weights, has_norm| {
        weights.load_into(Square::new(has_norm, &Device::flex())).unwrap()
    };

    let (original, path) = exported(true, "by names");
    assert_same(&into_new(relabel(&path, None), true), &original);
    let (original, path) = exported(false, "by metadata");
    let marked = relabel(&path, Some([("format".into(), "pt".into())].into()));
    assert_same(&into_new(marked, false), &original);

    let unmarked = relabel(&path, None);
    assert_same(&into_new(unmarked.clone().with_layout(WeightLayout::PyTorch), false), &original);
    let task = Toy { train: |model, _| model, ..starting_from(unmarked) };
    let said = warnings(&task, &settings(Mode::Plain));
    assert!(
        said.contains("`by_row.weight`") && said.contains("--weights-layout pytorch"),
        "{said}"
    );
}

#[test]
fn a_transposed_shape_hints_at_pytorch() {
    let _generator = GENERATOR.lock();
    let weights = Weights::from_arrays([("left.weight", ArrayD::zeros(vec![2, 3]))]);
    let message = failure(&Toy { weights: Some(weights), ..pair() });
    assert!(
        message.contains("`left.weight` has shape [2, 3], not [3, 2]; if they are PyTorch's"),
        "{message}"
    );

    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("model.pt"), b"PK\x03\x04 and so on").unwrap();
    assert!(
        Weights::load(&folder.path().join("model.pt"))
            .unwrap_err()
            .to_string()
            .contains("torch.save")
    );
}

#[test]
fn partial_weights_leave_the_rest_to_the_seed() {
    let _generator = GENERATOR.lock();
    let matrix = array![[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]].reversed_axes().into_dyn();
    let given = Weights::from_arrays([("weight", matrix.clone()), ("typo", matrix.clone())]);
    let message = failure(&Toy { weights: Some(given.clone().partial()), ..pair() });
    assert!(message.contains("they lack `left.weight`"), "{message}");

    let given = given.renamed(|path| format!("left.{path}")).unwrap();
    assert!(failure(&Toy { weights: Some(given.clone()), ..pair() }).contains("Weights::partial"));
    let task = Toy { weights: Some(given.partial()), ..pair() };
    let started = first(&task);
    let seeded = first(&pair());
    assert_eq!(started.array("left.weight").unwrap(), matrix);
    assert_eq!(values(&started, "right.weight"), values(&seeded, "right.weight"));
    assert!(
        warnings(&task, &settings(Mode::Plain))
            .contains("no place for the given weights left.typo")
    );
}

#[test]
fn a_module_with_loaded_weights_can_be_trained_further() {
    let _generator = GENERATOR.lock();
    let device = Device::flex().autodiff();
    let mut new = (pair().model)(&Held::ALL, &device);
    new.right = new.right.no_grad();
    let loaded: Pair = first(&pair()).load_into(new).unwrap();
    assert_eq!(Weights::of(&loaded), first(&pair()));
    assert!(loaded.left.weight.is_require_grad() && !loaded.right.weight.is_require_grad());
}
