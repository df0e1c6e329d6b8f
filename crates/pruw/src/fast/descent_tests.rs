//! Plain SGD against burn's, with whole gradients and with factors.

use std::panic::{AssertUnwindSafe, catch_unwind};

use burn::module::{Lora, Param};
use burn::nn::Linear;
use burn::optim::{GradientsParams, Optimizer, SgdConfig};
use burn::prelude::{Device, Module, Tensor, TensorData};

use super::{PlainSgd, factored, perceptron, plain_step};
use crate::model::trained_values;

const RATE: f64 = 0.1;
const FEATURES: usize = 32;

type Layers = (Linear, Linear);

fn waves(rows: usize, columns: usize, device: &Device) -> Tensor<2> {
    let values = (0..rows * columns).map(|at| (at as f32).sin() / 4.0).collect();
    Tensor::from_data(TensorData::new(values, [rows, columns]), device)
}

/// The first layer's rows are whole vectors, and the second's are not.
fn layers(device: &Device) -> Layers {
    let layer = |outputs| Linear {
        weight: Param::from_tensor(waves(FEATURES, outputs, device)),
        bias: Some(Param::from_tensor(waves(1, outputs, device).reshape([outputs]))),
    };
    (layer(FEATURES), layer(10))
}

fn on_cpu() -> Device {
    Device::flex().autodiff()
}

fn loss_of((hidden, output): &Layers) -> Tensor<1> {
    let input = waves(7, FEATURES, &hidden.weight.val().device());
    perceptron(hidden, output, input).square().mean()
}

/// Takes three steps both ways from `start`, and compares every value.
#[track_caller]
fn assert_steps_agree(start: Layers, loss: impl Fn(&Layers) -> Tensor<1>, tolerance: f32) {
    let mut optimizer = SgdConfig::new().init();
    let mut ours = start.clone();
    let mut burns = start.clone();
    for _ in 0..3 {
        let our_loss = loss(&ours);
        ours = plain_step(ours, &our_loss, RATE);
        let gradients = GradientsParams::from_grads(loss(&burns).backward(), &burns);
        burns = optimizer.step(RATE, burns, gradients);
    }
    let [start, ours, burns] = [start, ours, burns].map(|layers| trained_values(&layers).1);
    assert_ne!(start, burns);
    for (ours, burns) in ours.iter().zip(&burns) {
        for (ours, burns) in ours.iter::<f32>().zip(burns.iter::<f32>()) {
            assert!((ours - burns).abs() <= tolerance, "{ours} is not {burns}");
        }
    }
}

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
            let (burns, _) = SgdConfig::new().build().step(0.1, weights.clone(), gradient, None);
            assert_eq!(values(ours), values(burns));
        }
    }
}

#[test]
fn a_step_by_factors_has_the_bits_of_burns() {
    assert_eq!(factored::backward(&loss_of(&layers(&on_cpu()))).1.len(), 2);
    assert_steps_agree(layers(&on_cpu()), loss_of, 0.0);
    assert_steps_agree(layers(&on_cpu().gradient_checkpointing()), loss_of, 0.0);
}

#[test]
fn a_weight_that_is_frozen_or_transposed_steps_as_in_burn() {
    let (hidden, output) = layers(&on_cpu());
    assert_steps_agree((hidden.clone().no_grad(), output.clone()), loss_of, 0.0);
    let weight = Param::from_tensor(waves(FEATURES, FEATURES, &on_cpu()).transpose());
    assert_steps_agree((Linear { weight, ..hidden }, output), loss_of, 0.0);
}

#[test]
fn every_use_of_a_weight_counts() {
    let loss = |layers: &Layers| {
        let (hidden, _) = layers;
        let twice = perceptron(hidden, hidden, waves(5, FEATURES, &on_cpu())).square().mean();
        loss_of(layers) + twice + hidden.weight.val().square().mean()
    };
    assert_steps_agree(layers(&on_cpu()), loss, 1e-6);
}

#[test]
fn a_computed_weight_passes_its_gradient_on() {
    let adapted = layers(&on_cpu()).apply_lora(Lora::new(2, 4.0));
    assert_steps_agree(adapted, loss_of, 0.0);
}

#[test]
fn a_failed_step_leaves_later_gradients_whole() {
    let untracked = Tensor::<1>::zeros([1], &on_cpu());
    let step = || plain_step(layers(&on_cpu()), &untracked, RATE);
    assert!(catch_unwind(AssertUnwindSafe(step)).is_err());
    let layers = layers(&on_cpu());
    let gradients = loss_of(&layers).backward();
    assert!(layers.0.weight.grad(&gradients).is_some());
}
