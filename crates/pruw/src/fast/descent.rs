//! SGD without momentum, in one pass over each tensor where burn's takes two.

use burn::backend::flex::FlexTensor;
use burn::backend::{Autodiff, Flex};
use burn::module::{ModuleMapper, Param};
use burn::optim::Optimizer;
use burn::prelude::{Device, Module, Tensor};
use burn::tensor::{DType, Gradients};
use pulp::{Arch, Simd, WithSimd};

use super::factored::{self, Factors, Kept};

/// One step down the gradient of `loss`, for when nothing else needs to see that gradient.
pub(crate) fn plain_step<M: Module>(model: M, loss: &Tensor<1>, rate: f64) -> M {
    let (whole, factored) = factored::backward(loss);
    model.map(&mut Descent { whole, factored, rate })
}

struct Descent {
    whole: Gradients,
    factored: Kept,
    rate: f64,
}

impl ModuleMapper for Descent {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        param.map(|tensor| if tensor.is_require_grad() { self.step(tensor) } else { tensor })
    }
}

impl Descent {
    fn step<const D: usize>(&mut self, parameter: Tensor<D>) -> Tensor<D> {
        let whole = parameter.grad_remove(&mut self.whole);
        let all_factors = self.take_factors(&parameter);
        if whole.is_none() && all_factors.is_empty() {
            return parameter;
        }
        let strategy = parameter.gradient_checkpointing_strategy().unwrap_or_default();
        let mut weights = parameter.without_autodiff();
        for factors in all_factors {
            weights = step_by_factors(self.rate, weights, &factors);
        }
        if let Some(gradient) = whole {
            (weights, _) = PlainSgd.step(self.rate, weights, gradient, None);
        }
        weights.autodiff().with_gradient_checkpointing_strategy(strategy).require_grad()
    }

    fn take_factors<const D: usize>(&mut self, parameter: &Tensor<D>) -> Vec<Factors> {
        // Only a matrix has factors, and finding a tensor's node takes a copy of its handle.
        if D != 2 || self.factored.is_empty() {
            return Vec::new();
        }
        let Ok(tracked) = parameter.clone().try_into_primitive::<Autodiff<Flex>>() else {
            return Vec::new();
        };
        let own = self.factored.extract_if(.., |(node, _)| *node == tracked.id());
        own.map(|(_, factors)| factors).collect()
    }
}

fn step_by_factors<const D: usize>(rate: f64, tensor: Tensor<D>, factors: &Factors) -> Tensor<D> {
    let Some(mut weights) = packed(&tensor) else {
        return tensor - Tensor::from_primitive::<Flex>(factors.whole()).mul_scalar(rate);
    };
    // Storage that is still shared would be copied.
    drop(tensor);
    factors.add_to(weights.storage_mut(), -rate as f32);
    Tensor::from_primitive::<Flex>(weights)
}

/// It rounds as burn's does, so both give the same bits.
#[derive(Clone)]
pub(crate) struct PlainSgd;

impl Optimizer for PlainSgd {
    type State<const D: usize> = ();

    fn step<const D: usize>(
        &self,
        rate: f64,
        tensor: Tensor<D>,
        gradient: Tensor<D>,
        _: Option<()>,
    ) -> (Tensor<D>, Option<()>) {
        let is_alike = tensor.dims() == gradient.dims();
        let both_packed = if is_alike { packed(&tensor).zip(packed(&gradient)) } else { None };
        let Some((mut weights, slopes)) = both_packed else {
            return (tensor - gradient.mul_scalar(rate), None);
        };
        // Storage that is still shared would be copied.
        drop(tensor);
        Arch::new().dispatch(Step {
            values: weights.storage_mut(),
            slopes: slopes.storage(),
            rate: rate as f32,
        });
        (Tensor::from_primitive::<Flex>(weights), None)
    }

    fn to_device<const D: usize>((): (), _: &Device) {}
}

/// This is no closure, since pulp would call that through a shim without the vector units.
struct Step<'a> {
    values: &'a mut [f32],
    slopes: &'a [f32],
    rate: f32,
}

impl WithSimd for Step<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        for (value, slope) in self.values.iter_mut().zip(self.slopes) {
            *value -= slope * self.rate;
        }
    }
}

/// The tensor on the CPU, if its storage is just its `f32` values in order.
fn packed<const D: usize>(tensor: &Tensor<D>) -> Option<FlexTensor> {
    let flex = tensor.clone().try_into_primitive::<Flex>().ok()?;
    let is_packed = flex.dtype() == DType::F32
        && flex.layout().contiguous_offsets() == Some((0, flex.storage::<f32>().len()));
    is_packed.then_some(flex)
}
