//! burn's convolution, max pooling, pair of linear layers and cross-entropy, made faster on the CPU.
//!
//! They take burn's own layers, so parameters, files and results stay the same but for rounding.
//! What they do not cover, such as another device, they leave to the layer.
//!
//! ```
//! use burn::nn::{conv::Conv2dConfig, pool::MaxPool2dConfig};
//! use burn::prelude::*;
//! use burn::tensor::activation::relu;
//!
//! let device = Device::flex();
//! let (convolution, pool) = (Conv2dConfig::new([1, 16], [5, 5]), MaxPool2dConfig::new([2, 2]));
//! let images = Tensor::zeros([20, 1, 28, 28], &device);
//! let features = pruw::fast::conv2d(&convolution.init(&device), images);
//! // Pooling before the ReLU gives the same for a quarter of the work.
//! assert_eq!(relu(pruw::fast::max_pool2d(&pool.init(), features)).dims(), [20, 16, 12, 12]);
//! ```

mod autodiff;
mod conv;
mod descent;
#[cfg(test)]
mod descent_tests;
mod entropy;
mod factored;
mod flex;
mod matrix;
mod perceptron;
mod pixels;
mod pool;
mod product;

use autodiff::Input;
use burn::module::Param;
use burn::nn::conv::Conv2d;
use burn::nn::loss::CrossEntropyLossConfig;
use burn::nn::pool::MaxPool2d;
use burn::nn::{Linear, PaddingConfig2d};
use burn::prelude::{Device, Int, Tensor};
use burn::tensor::activation::relu;
pub(crate) use descent::{PlainSgd, plain_step};
use perceptron::SIZES;
use pixels::Window;

/// `layer.forward(input)`. It is fast for one group, with any stride, padding and dilation.
pub fn conv2d(layer: &Conv2d, input: Tensor<4>) -> Tensor<4> {
    let weight = layer.weight.val();
    let [outputs, channels, rows, columns] = weight.dims();
    let window = window(&input, [rows, columns], layer.stride, layer.dilation, &layer.padding);
    let bias = match &layer.bias {
        Some(bias) => bias.val().reshape([1, outputs, 1, 1]),
        None => Tensor::zeros([1, outputs, 1, 1], &weight.device()),
    };
    let is_supported = layer.groups == 1 && input.dims()[1] == channels && outputs > 0;
    if is_supported
        && let Some(window) = window
        && let Some(output) = autodiff::apply([&input, &weight, &bias].map(Input::of), |inputs| {
            conv::forward(inputs, window)
        })
    {
        return output;
    }
    layer.forward(input)
}

/// `layer.forward(input)`. It is fast without padding and `ceil_mode`.
pub fn max_pool2d(layer: &MaxPool2d, input: Tensor<4>) -> Tensor<4> {
    window(&input, layer.kernel_size, layer.stride, layer.dilation, &layer.padding)
        .filter(|window| window.padding == [[0; 2]; 2] && !layer.ceil_mode)
        .and_then(|window| {
            autodiff::apply([Input::of(&input)], |[input]| pool::forward(&input, window))
        })
        .unwrap_or_else(|| layer.forward(input))
}

/// `output.forward(relu(hidden.forward(input)))`. It is fast for layers with biases, and from 3 to
/// 512 samples, hidden units and outputs.
pub fn perceptron(hidden: &Linear, output: &Linear, input: Tensor<2>) -> Tensor<2> {
    let hidden_weight = hidden.weight.val();
    let output_weight = output.weight.val();
    let [samples, features] = input.dims();
    let [units, outputs] = output_weight.dims();
    let is_supported = [samples, units, outputs].iter().all(|size| SIZES.contains(size))
        && features > 0
        && hidden_weight.dims() == [features, units];
    let biases = hidden.bias.as_ref().map(Param::val).zip(output.bias.as_ref().map(Param::val));
    if is_supported
        && let Some((hidden_bias, output_bias)) = biases
        && hidden_bias.dims() == [units]
        && output_bias.dims() == [outputs]
    {
        let inputs = [
            Input::of(&input),
            Input::of(&hidden_weight),
            Input::of(&hidden_bias),
            Input::of(&output_weight),
            Input::of(&output_bias),
        ];
        if let Some(result) = autodiff::apply(inputs, perceptron::forward) {
            return result;
        }
    }
    output.forward(relu(hidden.forward(input)))
}

/// The mean loss of `logits` for their `labels`, as from the default [`CrossEntropyLossConfig`].
pub fn cross_entropy(logits: Tensor<2>, labels: Tensor<1, Int>) -> Tensor<1> {
    let [count, classes] = logits.dims();
    let device = logits.device();
    // Reading the labels would make another device wait.
    if device == Device::flex() && count > 0 && labels.dims() == [count] {
        let data = labels.to_data();
        let known = |label| usize::try_from(label).ok().filter(|&label| label < classes);
        if let Some(known) = data.iter::<i64>().map(known).collect()
            && let Some(loss) =
                autodiff::apply([Input::of(&logits)], |[logits]| entropy::forward(logits, known))
        {
            return loss;
        }
    }
    CrossEntropyLossConfig::new().init(&device).forward(logits, labels)
}

/// The window with these settings, unless it does not fit the `input` even once.
fn window(
    input: &Tensor<4>,
    size: [usize; 2],
    stride: [usize; 2],
    dilation: [usize; 2],
    padding: &PaddingConfig2d,
) -> Option<Window> {
    let [_, _, height, width] = input.dims();
    if input.dims().iter().chain(&size).chain(&stride).chain(&dilation).any(|&value| value == 0) {
        return None;
    }
    let extent = [height, width];
    let padding = match *padding {
        PaddingConfig2d::Valid => [[0; 2]; 2],
        PaddingConfig2d::Explicit(top, left, bottom, right) => [[top, bottom], [left, right]],
        // As burn pads: whatever the dilation, and with the odd one at the end.
        PaddingConfig2d::Same => [0, 1].map(|axis| {
            let reach = (extent[axis].div_ceil(stride[axis]) - 1) * stride[axis] + size[axis];
            let total = reach.saturating_sub(extent[axis]);
            [total / 2, total - total / 2]
        }),
    };
    let fits = |axis: usize| {
        (size[axis] - 1) * dilation[axis] < extent[axis] + padding[axis][0] + padding[axis][1]
    };
    (fits(0) && fits(1)).then_some(Window { size, stride, dilation, padding })
}
