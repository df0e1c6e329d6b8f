//! Walking a burn module's float tensors, with their paths.

use std::collections::HashSet;

use burn::module::{Flag, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::prelude::{Device, Module, Tensor, TensorData};

use pruw_engine::model::Use;

use super::NamedTensor;

/// Layers that draw from burn's global generator while training.
const RANDOM_LAYERS: [&str; 4] = ["Dropout", "GaussianNoise", "RRelu", "DropPath"];

/// One tensor of a module, without its values.
pub(crate) struct Entry {
    pub(crate) path: String,
    pub(crate) shape: Vec<usize>,
    pub(crate) id: ParamId,
}

#[derive(Default)]
pub(crate) struct Survey {
    pub(crate) entries: Vec<Entry>,
    pub(crate) has_random_layers: bool,
    /// Modules whose training flag is off, as in a frozen BatchNorm.
    switched_off: HashSet<String>,
    reads_values: bool,
    values: Vec<Vec<f32>>,
    requires_grad: Vec<bool>,
    path: Vec<String>,
}

impl ModuleVisitor for Survey {
    fn enter_module(&mut self, name: &str, container: &str) {
        self.has_random_layers |= RANDOM_LAYERS.iter().any(|layer| container.ends_with(layer));
        self.path.push(name.into());
    }

    fn exit_module(&mut self, _: &str, _: &str) {
        self.path.pop();
    }

    fn visit_flag(&mut self, flag: &Param<Flag>) {
        if let [module @ .., _] = &self.path[..]
            && !flag.is_enabled()
        {
            self.switched_off.insert(module.join("."));
        }
    }

    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let shape = param.lazy_shape().as_slice().to_vec();
        self.entries.push(Entry { path: self.path.join("."), shape, id: param.id });
        if self.reads_values {
            self.values.push(param.val().try_into_vec_as().expect("float tensors convert to f32"));
        } else if param.is_initialized() {
            self.requires_grad.push(param.is_require_grad());
        }
    }
}

/// Lists a module's tensors without initialising any.
pub(crate) fn survey(module: &impl Module) -> Survey {
    let mut survey = Survey::default();
    module.visit(&mut survey);
    survey
}

/// A module's tensors. Going through `valid` brings BatchNorm's statistics up to date.
pub(crate) fn tensors(module: &impl Module) -> Vec<NamedTensor> {
    let mut survey = Survey { reads_values: true, ..Survey::default() };
    module.valid().visit(&mut survey);
    let named = |(Entry { path, shape, .. }, values)| NamedTensor { path, shape, values };
    survey.entries.into_iter().zip(survey.values).map(named).collect()
}

/// The use of each tensor of an initialised module on an autodiff device.
pub(crate) fn uses(module: impl Module) -> Vec<Use> {
    let before = survey(&module);
    // Frozen parameters can be made to require gradients; running statistics cannot.
    let after = survey(&module.set_require_grad(true));
    let use_of = |(entry, (learned, parameter)): (&Entry, (&bool, bool))| {
        let parent = entry.path.rsplit_once('.').map_or("", |(parent, _)| parent);
        match (learned, parameter || before.switched_off.contains(parent)) {
            (true, _) => Use::Learned,
            (false, true) => Use::Frozen,
            (false, false) => Use::Statistic,
        }
    };
    before
        .entries
        .iter()
        .zip(before.requires_grad.iter().zip(after.requires_grad))
        .map(use_of)
        .collect()
}

/// New content for one tensor.
pub(crate) struct Loading {
    pub(crate) shape: Vec<usize>,
    pub(crate) values: Vec<f32>,
    pub(crate) learned: bool,
}

struct Loader<'a, I> {
    loadings: I,
    device: &'a Device,
    keeps_params: bool,
}

impl<I: Iterator<Item = Loading>> ModuleMapper for Loader<'_, I> {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let Loading { shape, values, learned } =
            self.loadings.next().expect("one per surveyed tensor");
        let tensor = Tensor::from_data(TensorData::new(values, shape), self.device);
        if self.keeps_params {
            return param.map(|_| tensor);
        }
        let tensor =
            if learned && self.device.is_autodiff() { tensor.require_grad() } else { tensor };
        Param::initialized(ParamId::new(), tensor)
    }
}

/// Replaces a module's tensors in order. `keeps_params` keeps what burn needs to save the module
/// or train it further, at the price of running its initialisers.
pub(crate) fn load<M: Module>(
    module: M,
    loadings: impl Iterator<Item = Loading>,
    device: &Device,
    keeps_params: bool,
) -> M {
    module.map(&mut Loader { loadings, device, keeps_params })
}
