//! A user's local training.

use std::collections::HashMap;

use burn::grad_clipping::GradientClippingConfig;
use burn::module::{ModuleVisitor, Param, ParamId};
use burn::optim::momentum::MomentumConfig;
use burn::optim::{GradientsParams, ModuleOptimizer, SgdConfig};
use burn::prelude::{Device, Module, Tensor};
use pruw_engine::Lesson;

use crate::{Held, Settings};

/// One user's turn at training.
#[derive(Debug)]
#[non_exhaustive]
pub struct Local<'a> {
    /// The user.
    pub user: usize,
    /// The round, from 1.
    pub round: usize,
    /// The submodels that its model holds.
    pub held: &'a Held,
    /// Where its model lives. Make input tensors here.
    pub device: Device,
    /// The run's settings.
    pub settings: &'a Settings,
    pub(crate) lesson: &'a Lesson<'a>,
}

impl Local<'_> {
    /// Shuffled batches for all local epochs, as indices from 0 among the user's own samples.
    pub fn batches(&self) -> impl Iterator<Item = Vec<usize>> {
        self.lesson.batches()
    }

    /// Minimises `loss` over [`Local::batches`] by SGD, with the run's learning rate, momentum,
    /// clipping and FedProx term.
    pub fn fit<M: Module>(&self, model: M, loss: impl FnMut(&M, &[usize]) -> Tensor<1>) -> M {
        let Settings { momentum, clip, .. } = *self.settings;
        let momentum = (momentum > 0.0)
            .then(|| MomentumConfig::new().with_momentum(momentum).with_dampening(0.0));
        let clipping = (clip > 0.0).then_some(GradientClippingConfig::Norm(clip as f32));
        let sgd = SgdConfig::new().with_momentum(momentum).with_gradient_clipping(clipping);
        self.fit_with(sgd.init(), model, loss)
    }

    /// The same with any burn optimiser, which brings its own momentum and clipping.
    pub fn fit_with<M: Module>(
        &self,
        mut optimizer: ModuleOptimizer,
        mut model: M,
        mut loss: impl FnMut(&M, &[usize]) -> Tensor<1>,
    ) -> M {
        let mut anchors = HashMap::new();
        for batch in self.batches() {
            let mut gradients =
                GradientsParams::from_grads(loss(&model, &batch).backward(), &model);
            if self.settings.proximal > 0.0 {
                let mu = self.settings.proximal;
                model.visit(&mut Proximal { mu, anchors: &mut anchors, gradients: &mut gradients });
            }
            model = optimizer.step(self.settings.learning_rate, model, gradients);
        }
        model
    }
}

/// Adds the gradient of μ/2 · ‖w − w₀‖², where w₀ is what the first step saw.
struct Proximal<'a> {
    mu: f64,
    anchors: &'a mut HashMap<ParamId, Tensor<1>>,
    gradients: &'a mut GradientsParams,
}

impl ModuleVisitor for Proximal<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let weights = param.val().without_autodiff();
        let anchor = self.anchors.entry(param.id).or_insert_with(|| weights.clone().reshape([-1]));
        if let Some(gradient) = self.gradients.remove::<D>(param.id) {
            let drift = weights.clone() - anchor.clone().reshape(weights.dims());
            self.gradients.register(param.id, gradient + drift * self.mu);
        }
    }
}
