//! Every parameter of a whole module, with what it takes to save and load it as burn does.

use burn::module::{ModuleVisitor, Param, Parameter};
use burn::prelude::{Bool, Int, Module, Tensor, TensorData};
use burn::tensor::kind::Basic;

/// Layers whose `gamma` and `beta`, or `alpha`, are `weight` and `bias` in PyTorch.
const RENAMED_LAYERS: [&str; 6] =
    ["BatchNorm", "LayerNorm", "GroupNorm", "InstanceNorm", "RmsNorm", "PRelu"];

/// Converts a parameter between its form in memory and its form in burn's files.
pub(crate) type Convert = Box<dyn Fn(TensorData) -> TensorData + Send + Sync>;

pub(crate) struct ModelTensor {
    pub(crate) path: String,
    /// The values as burn holds them in memory. Floats are `f32`.
    pub(crate) data: TensorData,
    pub(crate) id: u64,
    /// Whether `data` came from given weights.
    pub(crate) is_given: bool,
    pub(crate) save: Convert,
    pub(super) load: Convert,
    pub(super) saved_shape: Vec<usize>,
    pub(super) pytorch_path: String,
    /// Whether PyTorch holds it as `[out, in]`, where burn has `[in, out]`.
    pub(super) is_linear_weight: bool,
}

impl ModelTensor {
    pub(crate) fn is_float(&self) -> bool {
        self.data.dtype().is_float()
    }
}

/// A module's tensors in its own order, all initialised. Going through `valid` brings BatchNorm's
/// statistics up to date.
pub(crate) fn inventory(module: &impl Module) -> Vec<ModelTensor> {
    let mut inventory = Inventory::default();
    module.valid().visit(&mut inventory);
    inventory.tensors
}

#[derive(Default)]
struct Inventory {
    tensors: Vec<ModelTensor>,
    /// Each name on the way down, with the type that has it.
    path: Vec<(String, String)>,
}

impl Inventory {
    fn add<const D: usize, K: Basic + 'static>(&mut self, param: &Param<Tensor<D, K>>)
    where
        Tensor<D, K>: Parameter,
    {
        let saved_shape = param.transform_for_save().val().dims().into();
        let (id, tensor, mapper) = param.clone().consume();
        let device = tensor.device();
        let data = tensor.into_data();
        let data = if data.dtype().is_float() { data.convert::<f32>() } else { data };
        let dtype = data.dtype();
        let convert = |is_saving: bool| -> Convert {
            let mapper = mapper.clone();
            let device = device.clone();
            Box::new(move |data| {
                let tensor = Tensor::from_data(data, (&device, dtype));
                if is_saving { mapper.on_save(tensor) } else { mapper.on_load(tensor) }.into_data()
            })
        };
        let names: Vec<&str> = self.path.iter().map(|(name, _)| &name[..]).collect();
        let is_linear_weight = D == 2
            && self
                .path
                .last()
                .is_some_and(|(name, owner)| name == "weight" && owner == "Struct:Linear");
        self.tensors.push(ModelTensor {
            path: names.join("."),
            data,
            id: id.val(),
            is_given: false,
            save: convert(true),
            load: convert(false),
            saved_shape,
            pytorch_path: self.pytorch_path(),
            is_linear_weight,
        });
    }

    /// PyTorch has no enums, and other names within some layers.
    fn pytorch_path(&self) -> String {
        let mut names = Vec::new();
        for (name, owner) in self.path.iter().filter(|(_, owner)| !owner.starts_with("Enum:")) {
            let is_renamed =
                owner.strip_prefix("Struct:").is_some_and(|layer| RENAMED_LAYERS.contains(&layer));
            names.push(match &name[..] {
                "gamma" | "alpha" if is_renamed => "weight",
                "beta" if is_renamed => "bias",
                name => name,
            });
        }
        names.join(".")
    }
}

impl ModuleVisitor for Inventory {
    fn enter_module(&mut self, name: &str, container: &str) {
        self.path.push((name.into(), container.into()));
    }

    fn exit_module(&mut self, _: &str, _: &str) {
        self.path.pop();
    }

    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        self.add(param);
    }

    fn visit_int<const D: usize>(&mut self, param: &Param<Tensor<D, Int>>) {
        self.add(param);
    }

    fn visit_bool<const D: usize>(&mut self, param: &Param<Tensor<D, Bool>>) {
        self.add(param);
    }
}
