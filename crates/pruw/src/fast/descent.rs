//! SGD without momentum, in one pass over each tensor where burn's takes two.

use burn::backend::Flex;
use burn::backend::flex::FlexTensor;
use burn::optim::Optimizer;
use burn::prelude::{Device, Tensor};
use burn::tensor::DType;
use pulp::{Arch, Simd, WithSimd};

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

#[cfg(test)]
mod tests {
    use burn::optim::SgdConfig;
    use burn::prelude::TensorData;

    use super::*;

    #[test]
    fn a_step_has_the_bits_of_burns_in_any_layout() {
        let tensor = |rows: usize, phase: f32| {
            let values = (0..rows * 37).map(|at| (at as f32 + phase).sin()).collect();
            Tensor::<2>::from_data(TensorData::new(values, [rows, 37]), &Device::flex())
        };
        let layouts = |phase| {
            let narrowed = |start| tensor(40, phase).narrow(0, start, 37);
            [tensor(37, phase), tensor(37, phase).transpose(), narrowed(0), narrowed(2)]
        };
        let values = |tensor: Tensor<2>| Vec::from_iter(tensor.into_data().iter::<f32>());
        for weights in layouts(0.0) {
            for gradient in layouts(0.5) {
                let (ours, _) = PlainSgd.step(0.1, weights.clone(), gradient.clone(), None);
                let (burns, _) =
                    SgdConfig::new().build().step(0.1, weights.clone(), gradient, None);
                assert_eq!(values(ours), values(burns));
            }
        }
    }
}
