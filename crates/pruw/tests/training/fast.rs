//! The fast layers against burn's own, forwards and backwards.

use burn::module::Param;
use burn::nn::PaddingConfig2d;
use burn::nn::conv::Conv2dConfig;
use burn::nn::loss::CrossEntropyLossConfig;
use burn::nn::pool::MaxPool2dConfig;
use burn::prelude::*;
use pruw::fast;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// Small whole numbers, whose sums are exact in any order and which often tie.
fn numbers<const D: usize>(shape: [usize; D], rng: &mut StdRng) -> Tensor<D> {
    let values = (0..shape.iter().product()).map(|_| rng.random_range(-3..=3) as f32).collect();
    Tensor::from_data(TensorData::new(values, shape), &Device::flex().autodiff())
}

/// The result of `layer`, and the gradients of the input and the `parameters`.
fn both_ways(
    seed: u64,
    shape: [usize; 4],
    parameters: &dyn Fn(&burn::tensor::Gradients) -> Vec<TensorData>,
    layer: &dyn Fn(Tensor<4>) -> Tensor<4>,
) -> Vec<TensorData> {
    let mut rng = StdRng::seed_from_u64(seed);
    let [images, channels, height, width] = shape;
    let leaf = numbers([images * channels * height * width], &mut rng).require_grad();
    let input = match seed % 3 {
        0 => leaf.clone().reshape(shape),
        1 => leaf.clone().reshape([images, height, width, channels]).permute([0, 3, 1, 2]),
        _ => leaf.clone().reshape(shape).flip([3]),
    };
    let output = layer(input);
    let gradients = (output.clone() * numbers(output.dims(), &mut rng)).sum().backward();
    [vec![output.into_data(), leaf.grad(&gradients).unwrap().into_data()], parameters(&gradients)]
        .concat()
}

#[track_caller]
fn assert_same(ours: Vec<TensorData>, burns: Vec<TensorData>, seed: u64) {
    let plain = |all: Vec<TensorData>| {
        Vec::from_iter(
            all.iter().map(|data| (data.shape().clone(), Vec::from_iter(data.iter::<f32>()))),
        )
    };
    assert_eq!(plain(ours), plain(burns), "seed {seed}");
}

fn padding(rng: &mut StdRng) -> PaddingConfig2d {
    let [top, left, bottom, right] = [(); 4].map(|()| rng.random_range(0..3));
    [
        PaddingConfig2d::Valid,
        PaddingConfig2d::Same,
        PaddingConfig2d::Explicit(top, left, bottom, right),
    ][rng.random_range(0..3)]
    .clone()
}

#[test]
fn convolutions_equal_burns() {
    for seed in 0..150 {
        let mut rng = StdRng::seed_from_u64(seed);
        let groups = if seed % 10 == 0 { 2 } else { 1 };
        let channels = [(); 2].map(|()| groups * [1, 3, 16, 17, 32][rng.random_range(0..5)]);
        let [size, stride, dilation] =
            [6, 4, 3].map(|end| [(); 2].map(|()| rng.random_range(1..end)));
        let config = Conv2dConfig::new(channels, size)
            .with_stride(stride)
            .with_dilation(dilation)
            .with_groups(groups);
        let mut layer = config.with_padding(padding(&mut rng)).init(&Device::flex().autodiff());
        layer.weight = Param::from_tensor(numbers(
            [channels[1], channels[0] / groups, size[0], size[1]],
            &mut rng,
        ));
        layer.bias = (seed % 4 > 0).then(|| Param::from_tensor(numbers([channels[1]], &mut rng)));
        let parameters = |gradients: &burn::tensor::Gradients| {
            let bias = layer.bias.iter().map(|bias| bias.grad(gradients).unwrap().into_data());
            bias.chain([layer.weight.grad(gradients).unwrap().into_data()]).collect()
        };
        let shape =
            [rng.random_range(1..4), channels[0], rng.random_range(9..14), rng.random_range(9..14)];
        assert_same(
            both_ways(seed, shape, &parameters, &|input| fast::conv2d(&layer, input)),
            both_ways(seed, shape, &parameters, &|input| layer.forward(input)),
            seed,
        );
        let layer = layer.valid();
        let input = numbers(shape, &mut rng).without_autodiff();
        assert_same(
            vec![fast::conv2d(&layer, input.clone()).into_data()],
            vec![layer.forward(input).into_data()],
            seed,
        );
    }
}

#[test]
fn pooling_equals_burns() {
    for seed in 0..150 {
        let mut rng = StdRng::seed_from_u64(seed);
        let [size, stride, dilation] =
            [4, 4, 3].map(|end| [(); 2].map(|()| rng.random_range(1..end)));
        let padding = if seed % 10 == 0 { PaddingConfig2d::Same } else { PaddingConfig2d::Valid };
        let layer = MaxPool2dConfig::new(size)
            .with_strides(stride)
            .with_dilation(dilation)
            .with_padding(padding)
            .init();
        let shape = [
            2,
            [1, 5, 16, 33][rng.random_range(0..4)],
            rng.random_range(5..12),
            rng.random_range(5..12),
        ];
        assert_same(
            both_ways(seed, shape, &|_| Vec::new(), &|input| fast::max_pool2d(&layer, input)),
            both_ways(seed, shape, &|_| Vec::new(), &|input| layer.forward(input)),
            seed,
        );
    }
    let diverged = Tensor::<4>::from_data([[[[1.0, f32::NAN], [3.0, 2.0]]]], &Device::flex());
    let pooled = fast::max_pool2d(&MaxPool2dConfig::new([2, 2]).init(), diverged);
    assert!(pooled.into_data().iter::<f32>().all(f32::is_nan));
}

#[test]
fn cross_entropy_equals_burns() {
    let device = Device::flex().autodiff();
    let config = CrossEntropyLossConfig::new();
    for seed in 0..150 {
        let mut rng = StdRng::seed_from_u64(seed);
        let count = rng.random_range(1..40);
        let classes = [1, 2, 10, 100][rng.random_range(0..4)];
        let labels = (0..count).map(|_| rng.random_range(0..classes) as i32).collect();
        let labels = Tensor::<1, Int>::from_data(TensorData::new(labels, [count]), &device);
        // The largest would overflow without a shift.
        let scale = [0.01, 0.7, 50.0][rng.random_range(0..3)];
        let results = |loss: &dyn Fn(Tensor<2>) -> Tensor<1>| {
            both_ways(seed, [1, count, 1, classes], &|_| Vec::new(), &|input| {
                loss(input.reshape([count, classes]) * scale).unsqueeze()
            })
        };
        assert_same(
            results(&|logits| fast::cross_entropy(logits, labels.clone())),
            results(&|logits| config.init(&device).forward(logits, labels.clone())),
            seed,
        );
    }
    let diverged = Tensor::<2>::from_data([[1.0, f32::NAN]], &Device::flex());
    let loss = fast::cross_entropy(diverged, Tensor::from_data([0], &Device::flex()));
    assert!(loss.into_data().iter::<f32>().all(f32::is_nan));
}
