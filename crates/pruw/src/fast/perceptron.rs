//! Two linear layers around a ReLU as one node of the graph, where burn's have nine.

use std::ops::RangeInclusive;

use burn::backend::Flex;
use burn::backend::flex::FlexTensor;
use burn::backend::ops::FloatTensorOps;
use burn::prelude::TensorData;

use super::autodiff::{Gradient, Trace};
use super::factored::Factors;
use super::flex::{dims, from_rows, matrix, values};

/// With fewer or more samples, hidden units or outputs, burn sums in another order. Leaving those to
/// it keeps the built-in models' bits.
pub(super) const SIZES: RangeInclusive<usize> = 3..=512;

pub(super) struct Activations {
    input: FlexTensor,
    hidden_weight: FlexTensor,
    /// What left the ReLU, sample by sample.
    hidden: FlexTensor,
    output_weight: FlexTensor,
}

pub(super) fn forward(inputs: [FlexTensor; 5]) -> (FlexTensor, Activations) {
    let [input, hidden_weight, hidden_bias, output_weight, output_bias] =
        inputs.map(|input| input.to_contiguous());
    let mut hidden = Flex::float_matmul(input.clone(), hidden_weight.clone());
    add_to_rows(hidden.storage_mut(), values(&hidden_bias));
    for unit in hidden.storage_mut::<f32>() {
        // NaN passes, so that a user who diverges is noticed.
        *unit = if *unit <= 0.0 { 0.0 } else { *unit };
    }
    let [_, outputs] = dims(&output_weight);
    let mut output = matrix(&hidden).times(matrix(&output_weight));
    add_to_rows(&mut output, values(&output_bias));
    (from_rows(output, outputs), Activations { input, hidden_weight, hidden, output_weight })
}

impl Trace<5> for Activations {
    fn gradients(&self, output: &FlexTensor, wanted: [bool; 5]) -> [Option<Gradient>; 5] {
        let [_, units] = dims(&self.hidden);
        let output = output.to_contiguous();
        let mut slopes = matrix(&output).times(matrix(&self.output_weight).transposed());
        for (slope, &unit) in slopes.iter_mut().zip(values(&self.hidden)) {
            *slope = if unit <= 0.0 { 0.0 } else { *slope };
        }
        let slopes = from_rows(slopes, units);
        let of_input = || {
            let transposed = self.hidden_weight.transpose(0, 1);
            Gradient::Whole(Flex::float_matmul(slopes.clone(), transposed))
        };
        let [input, hidden_weight, hidden_bias, output_weight, output_bias] = wanted;
        [
            input.then(of_input),
            hidden_weight.then(|| of_weight(&self.input, &slopes)),
            hidden_bias.then(|| of_bias(&slopes)),
            output_weight.then(|| of_weight(&self.hidden, &output)),
            output_bias.then(|| of_bias(&output)),
        ]
    }
}

fn of_weight(inputs: &FlexTensor, slopes: &FlexTensor) -> Gradient {
    Gradient::Factored(Factors { inputs: inputs.clone(), slopes: slopes.clone() })
}

fn of_bias(slopes: &FlexTensor) -> Gradient {
    let [_, columns] = dims(slopes);
    let mut sums = vec![0.0; columns];
    for row in values(slopes).chunks(columns) {
        add_to_rows(&mut sums, row);
    }
    Gradient::Whole(FlexTensor::from_data(TensorData::new(sums, [columns])))
}

fn add_to_rows(rows: &mut [f32], bias: &[f32]) {
    for row in rows.chunks_mut(bias.len()) {
        row.iter_mut().zip(bias).for_each(|(value, bias)| *value += bias);
    }
}

#[cfg(test)]
mod tests {
    use burn::nn::{Linear, LinearConfig};
    use burn::prelude::{Device, Tensor};
    use burn::tensor::activation::relu;

    use super::*;

    fn waves(rows: usize, columns: usize) -> Tensor<2> {
        let values = (0..rows * columns).map(|at| (at as f32).sin()).collect();
        Tensor::from_data(TensorData::new(values, [rows, columns]), &Device::flex().autodiff())
    }

    fn layer(inputs: usize, outputs: usize) -> Linear {
        let mut layer = LinearConfig::new(inputs, outputs).init(&Device::flex().autodiff());
        // Neither starts where its storage does, and the weights end before theirs.
        let weight = waves(inputs + 2, outputs).narrow(0, 1, inputs);
        let bias = waves(2, outputs).narrow(0, 1, 1).reshape([outputs]);
        layer.weight = layer.weight.map(|_| weight.detach().require_grad());
        layer.bias = layer.bias.map(|given| given.map(|_| bias.detach().require_grad()));
        layer
    }

    #[test]
    fn the_output_and_all_gradients_are_burns() {
        let shapes = [[20, 784, 128, 10], [3, 5, 16, 3], [7, 49, 50, 32], [30, 1, 7, 62]];
        // The last has too few samples, and is left to burn.
        for [samples, features, units, outputs] in shapes.into_iter().chain([[1, 4, 16, 3]]) {
            let layers = [layer(features, units), layer(units, outputs)];
            let [hidden, last] = &layers;
            let results = |forward: &dyn Fn(Tensor<2>) -> Tensor<2>| {
                // A transposed input is not contiguous.
                let input = waves(features, samples).require_grad();
                let output = forward(input.clone().transpose());
                let gradients = (output.clone() * waves(samples, outputs)).sum().backward();
                let mut all = vec![output.into_data(), input.grad(&gradients).unwrap().into_data()];
                for layer in &layers {
                    all.push(layer.weight.grad(&gradients).unwrap().into_data());
                    all.push(layer.bias.as_ref().unwrap().grad(&gradients).unwrap().into_data());
                }
                all
            };
            let ours = results(&|input| crate::fast::perceptron(hidden, last, input));
            let burns = results(&|input| last.forward(relu(hidden.forward(input))));
            for (ours, burns) in ours.iter().zip(&burns) {
                assert_eq!(ours.shape(), burns.shape());
                for (ours, burns) in ours.iter::<f32>().zip(burns.iter::<f32>()) {
                    assert!((ours - burns).abs() <= 1e-5 * burns.abs().max(1.0));
                }
            }
        }
    }

    #[test]
    fn a_value_that_is_no_number_passes_the_relu() {
        let output = crate::fast::perceptron(&layer(4, 16), &layer(16, 3), waves(5, 4) * f32::NAN);
        assert!(output.into_data().iter::<f32>().all(f32::is_nan));
    }
}
