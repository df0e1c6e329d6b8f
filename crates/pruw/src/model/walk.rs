//! Reading and replacing the tensors of a user's copy of the model. Integer and boolean
//! parameters are its *constants*.

use std::collections::HashSet;

use burn::module::{Flag, ModuleMapper, ModuleVisitor, Param, ParamId, Parameter};
use burn::prelude::{Bool, Device, Int, Module, Tensor, TensorData};
use burn::tensor::kind::Basic;
use pruw_model::tables::Use;

/// Layers that draw from burn's global generator while training.
const RANDOM_LAYERS: [&str; 4] = ["Dropout", "GaussianNoise", "RRelu", "DropPath"];

#[derive(Default)]
pub(crate) struct Survey {
    /// The paths of the float tensors.
    pub(crate) paths: Vec<String>,
    pub(crate) constant_paths: Vec<String>,
    pub(crate) has_random_layers: bool,
    /// Modules whose training flag is off, as in a frozen BatchNorm.
    switched_off: HashSet<String>,
    reads_values: bool,
    values: Vec<TensorData>,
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
        self.paths.push(self.path.join("."));
        if self.reads_values {
            self.values.push(param.val().into_data().convert::<f32>());
        } else if param.is_initialized() {
            self.requires_grad.push(param.is_require_grad());
        }
    }

    fn visit_int<const D: usize>(&mut self, _: &Param<Tensor<D, Int>>) {
        self.constant_paths.push(self.path.join("."));
    }

    fn visit_bool<const D: usize>(&mut self, _: &Param<Tensor<D, Bool>>) {
        self.constant_paths.push(self.path.join("."));
    }
}

/// Lists a module's tensors without initialising any.
pub(crate) fn survey(module: &impl Module) -> Survey {
    let mut survey = Survey::default();
    module.visit(&mut survey);
    survey
}

/// The paths and values of a module's float tensors. Going through `valid` brings BatchNorm's
/// statistics up to date.
pub(crate) fn trained_values(module: &impl Module) -> (Vec<String>, Vec<TensorData>) {
    let mut survey = Survey { reads_values: true, ..Survey::default() };
    module.valid().visit(&mut survey);
    (survey.paths, survey.values)
}

/// Runs the initialisers of a module's constants now, while the generator is seeded.
pub(crate) fn initialise_constants(module: &impl Module) {
    struct Touch;
    impl ModuleVisitor for Touch {
        fn visit_int<const D: usize>(&mut self, param: &Param<Tensor<D, Int>>) {
            param.val();
        }

        fn visit_bool<const D: usize>(&mut self, param: &Param<Tensor<D, Bool>>) {
            param.val();
        }
    }
    module.visit(&mut Touch);
}

/// The use of each float tensor of an initialised module on an autodiff device.
pub(crate) fn uses(module: impl Module) -> Vec<Use> {
    let before = survey(&module);
    // Frozen parameters can be made to require gradients; running statistics cannot.
    let after = survey(&module.set_require_grad(true));
    let mut uses = Vec::new();
    for ((path, learned), parameter) in
        before.paths.iter().zip(before.requires_grad).zip(after.requires_grad)
    {
        let parent = path.rsplit_once('.').map_or("", |(parent, _)| parent);
        uses.push(match (learned, parameter || before.switched_off.contains(parent)) {
            (true, _) => Use::Learned,
            (false, true) => Use::Frozen,
            (false, false) => Use::Statistic,
        });
    }
    uses
}

/// New content for one float tensor.
pub(crate) enum Loading {
    /// A parameter with this id replaces it. No initialiser runs.
    Fresh { data: TensorData, id: ParamId, learned: bool },
    /// It keeps what burn needs to save it or train it further, and its initialiser runs.
    Values(TensorData),
}

struct Loader<'a, F, C> {
    floats: F,
    constants: C,
    device: Option<&'a Device>,
}

impl<F, C: Iterator<Item = Option<TensorData>>> Loader<'_, F, C> {
    fn map_constant<const D: usize, K: Basic>(
        &mut self,
        param: Param<Tensor<D, K>>,
    ) -> Param<Tensor<D, K>>
    where
        Tensor<D, K>: Parameter,
    {
        match self.constants.next().flatten() {
            // A copy's constant may depend on what it holds, and then has another shape.
            Some(data) if *data.shape() == param.val().shape() => {
                param.map(|old| Tensor::from_data(data, (&old.device(), old.dtype())))
            }
            _ => param,
        }
    }
}

impl<F: Iterator<Item = Loading>, C: Iterator<Item = Option<TensorData>>> ModuleMapper
    for Loader<'_, F, C>
{
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let device = self.device.cloned().unwrap_or_else(|| param.lazy_device());
        let tensor = |data, learned: bool| {
            let tensor = Tensor::from_data(data, &device);
            if learned && device.is_autodiff() { tensor.require_grad() } else { tensor }
        };
        match self.floats.next().expect("one per surveyed tensor") {
            Loading::Fresh { data, id, learned } => Param::initialized(id, tensor(data, learned)),
            Loading::Values(data) => param.map(|old| tensor(data, old.is_require_grad())),
        }
    }

    fn map_int<const D: usize>(&mut self, param: Param<Tensor<D, Int>>) -> Param<Tensor<D, Int>> {
        self.map_constant(param)
    }

    fn map_bool<const D: usize>(
        &mut self,
        param: Param<Tensor<D, Bool>>,
    ) -> Param<Tensor<D, Bool>> {
        self.map_constant(param)
    }
}

/// Replaces a module's float tensors in order, and those of its constants that have a new value.
/// Floats go to `device`, or else stay where they are.
pub(crate) fn load<M: Module>(
    module: M,
    floats: impl Iterator<Item = Loading>,
    constants: impl Iterator<Item = Option<TensorData>>,
    device: Option<&Device>,
) -> M {
    module.map(&mut Loader { floats, constants, device })
}
