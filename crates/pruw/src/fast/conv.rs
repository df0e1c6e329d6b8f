//! Convolution, forwards and backwards, without unfolding the input.

use burn::backend::flex::FlexTensor;
use burn::prelude::TensorData;

use super::autodiff::{Gradient, Trace};
use super::flex::{dims, flat};
use super::pixels::{Grid, Pixels, Window};
use super::product::{LANES, Product, multiples};

const NO_PADDING: [[usize; 2]; 2] = [[0; 2]; 2];

pub(super) struct Convolution {
    input: Pixels,
    /// By output, channel and tap, as burn has them.
    weights: Vec<f32>,
    outputs: usize,
    window: Window,
    corners: Vec<usize>,
    /// Where each channel of each tap is, from a corner.
    patch: Vec<usize>,
}

pub(super) fn forward(
    [input, weight, bias]: [FlexTensor; 3],
    window: Window,
) -> (FlexTensor, Convolution) {
    let input = Pixels::of(&input, window.padding, 1);
    let [outputs, _, _, _] = dims(&weight);
    let weights = flat(weight.into_data());
    let grid = input.grid;
    let width = outputs.next_multiple_of(LANES);
    let patch = grid.taps(window).into_iter().flat_map(|tap| tap..tap + grid.depth).collect();
    let convolution =
        Convolution { corners: grid.corners(window), patch, input, weights, outputs, window };

    let mut factors = vec![0.0; convolution.patch.len() * width];
    convolution.for_each_weight(|index, output, channel, tap| {
        factors[(tap * grid.depth + channel) * width + output] = convolution.weights[index];
    });
    let mut bias = flat(bias.into_data());
    bias.resize(width, 0.0);
    let mut output =
        Pixels { grid: grid.after(window, width), values: bias.repeat(convolution.corners.len()) };
    Product {
        values: &convolution.input.values,
        rows: &convolution.corners,
        steps: &convolution.patch,
        factors: &factors,
        width,
        sums: &mut output.values,
        places: &multiples(convolution.corners.len(), width),
        scale: 1.0,
    }
    .add();
    (output.into_tensor(NO_PADDING, outputs), convolution)
}

impl Convolution {
    /// Visits each weight's index, output, channel and tap.
    fn for_each_weight(&self, mut visit: impl FnMut(usize, usize, usize, usize)) {
        let channels = self.input.grid.depth;
        let taps = self.window.size[0] * self.window.size[1];
        for output in 0..self.outputs {
            for channel in 0..channels {
                for tap in 0..taps {
                    visit((output * channels + channel) * taps + tap, output, channel, tap);
                }
            }
        }
    }

    fn of_input(&self, output: &Pixels) -> FlexTensor {
        let channels = self.input.grid.depth;
        let grid = Grid { depth: channels.next_multiple_of(LANES), ..self.input.grid };
        let taps = grid.taps(self.window);
        let per_tap = self.outputs * grid.depth;
        let mut factors = vec![0.0; taps.len() * per_tap];
        self.for_each_weight(|index, output, channel, tap| {
            factors[tap * per_tap + output * grid.depth + channel] = self.weights[index];
        });
        let rows = multiples(self.corners.len(), output.grid.depth);
        let steps = multiples(self.outputs, 1);
        let mut gradient = Pixels::zeroed(grid);
        let places = grid.corners(self.window);
        for (tap, factors) in taps.into_iter().zip(factors.chunks(per_tap)) {
            let sums = &mut gradient.values[tap..];
            Product {
                values: &output.values,
                rows: &rows,
                steps: &steps,
                factors,
                width: grid.depth,
                sums,
                places: &places,
                scale: 1.0,
            }
            .add();
        }
        gradient.into_tensor(self.window.padding, channels)
    }

    fn of_weights(&self, output: &Pixels) -> FlexTensor {
        let channels = self.input.grid.depth;
        let width = output.grid.depth;
        let [rows, columns] = self.window.size;
        let mut sums = vec![0.0; self.patch.len() * width];
        Product {
            values: &self.input.values,
            rows: &self.patch,
            steps: &self.corners,
            factors: &output.values,
            width,
            sums: &mut sums,
            places: &multiples(self.patch.len(), width),
            scale: 1.0,
        }
        .add();
        let mut gradient = vec![0.0; self.weights.len()];
        self.for_each_weight(|index, output, channel, tap| {
            gradient[index] = sums[(tap * channels + channel) * width + output]
        });
        FlexTensor::from_data(TensorData::new(gradient, [self.outputs, channels, rows, columns]))
    }

    fn of_bias(&self, output: &Pixels) -> FlexTensor {
        let mut sums = vec![0.0; output.grid.depth];
        for pixel in output.values.chunks(output.grid.depth) {
            for (sum, value) in sums.iter_mut().zip(pixel) {
                *sum += value;
            }
        }
        sums.truncate(self.outputs);
        FlexTensor::from_data(TensorData::new(sums, [1, self.outputs, 1, 1]))
    }
}

impl Trace<3> for Convolution {
    fn gradients(
        &self,
        output: &FlexTensor,
        [input, weights, bias]: [bool; 3],
    ) -> [Option<Gradient>; 3] {
        let output = Pixels::of(output, NO_PADDING, LANES);
        [
            input.then(|| Gradient::Whole(self.of_input(&output))),
            weights.then(|| Gradient::Whole(self.of_weights(&output))),
            bias.then(|| Gradient::Whole(self.of_bias(&output))),
        ]
    }
}
