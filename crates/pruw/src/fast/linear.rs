//! A linear layer that writes its weights' gradient once, where burn clears and copies it first.

use burn::backend::Flex;
use burn::backend::flex::FlexTensor;
use burn::prelude::{Tensor, TensorData};

use super::autodiff::Trace;
use super::product::{Product, multiples};

/// burn sums a larger batch in blocks, and so rounds it differently.
pub(super) const LARGEST_BATCH: usize = 512;
/// So many rows of the gradient are cleared and summed together, while they are in the first cache.
const BLOCK_ROWS: usize = 24;

pub(super) struct Factors {
    input: Tensor<2>,
    weight: Tensor<2>,
}

/// The bias is one row, and its length is a multiple of the widest vector.
pub(super) fn forward(inputs: [FlexTensor; 3]) -> (FlexTensor, Factors) {
    let [input, weight, bias] = inputs.map(Tensor::<2>::from_primitive::<Flex>);
    let output = input.clone().matmul(weight.clone()) + bias;
    (primitive(output), Factors { input, weight })
}

fn primitive(tensor: Tensor<2>) -> FlexTensor {
    tensor.try_into_primitive::<Flex>().expect("it is on the CPU")
}

impl Factors {
    fn weight_gradient(&self, output: &FlexTensor) -> FlexTensor {
        let [samples, features] = self.input.dims();
        let [_, width] = self.weight.dims();
        let input = primitive(self.input.clone()).to_contiguous();
        let output = output.to_contiguous();
        let steps = multiples(samples, features);
        let places = multiples(BLOCK_ROWS, width);
        let mut sums = Vec::with_capacity(features * width);
        for rows in multiples(features, 1).chunks(BLOCK_ROWS) {
            let start = sums.len();
            sums.resize(start + rows.len() * width, 0.0);
            Product {
                values: input.storage(),
                rows,
                steps: &steps,
                factors: output.storage(),
                width,
                sums: &mut sums[start..],
                places: &places[..rows.len()],
            }
            .add();
        }
        FlexTensor::from_data(TensorData::new(sums, [features, width]))
    }
}

impl Trace<3> for Factors {
    fn gradients(&self, output: &FlexTensor, wanted: [bool; 3]) -> [Option<FlexTensor>; 3] {
        let [wants_input, wants_weight, wants_bias] = wanted;
        let slopes = || Tensor::<2>::from_primitive::<Flex>(output.clone());
        [
            wants_input.then(|| primitive(slopes().matmul(self.weight.clone().transpose()))),
            wants_weight.then(|| self.weight_gradient(output)),
            wants_bias.then(|| primitive(slopes().sum_dim(0))),
        ]
    }
}

#[cfg(test)]
mod tests {
    use burn::nn::LinearConfig;
    use burn::prelude::Device;

    use super::*;

    #[test]
    fn the_output_and_all_gradients_are_burns() {
        let device = Device::flex().autodiff();
        let waves = |rows: usize, columns: usize| {
            let values = (0..rows * columns).map(|at| (at as f32).sin()).collect();
            Tensor::<2>::from_data(TensorData::new(values, [rows, columns]), &device)
        };
        for [samples, features, width] in [[20, 784, 128], [1, 5, 16], [7, 49, 48], [3, 30, 10]] {
            let mut layer = LinearConfig::new(features, width).init(&device);
            layer.weight = layer.weight.map(|_| waves(features, width).require_grad());
            let bias = layer.bias.take().expect("a layer has a bias by default");
            layer.bias =
                Some(bias.map(|_| waves(1, width).reshape([width]).detach().require_grad()));
            let results = |forward: &dyn Fn(Tensor<2>) -> Tensor<2>| {
                // A transposed input is not contiguous.
                let input = waves(features, samples).require_grad();
                let output = forward(input.clone().transpose());
                let gradients = (output.clone() * waves(samples, width)).sum().backward();
                [
                    output.into_data(),
                    input.grad(&gradients).unwrap().into_data(),
                    layer.weight.grad(&gradients).unwrap().into_data(),
                    layer.bias.as_ref().unwrap().grad(&gradients).unwrap().into_data(),
                ]
            };
            let ours = results(&|input| crate::fast::linear(&layer, input));
            let burns = results(&|input| layer.forward(input));
            for (ours, burns) in ours.iter().zip(&burns) {
                assert_eq!(ours.shape(), burns.shape());
                for (ours, burns) in ours.iter::<f32>().zip(burns.iter::<f32>()) {
                    assert!((ours - burns).abs() <= 1e-5 * burns.abs().max(1.0));
                }
            }
        }
    }
}
