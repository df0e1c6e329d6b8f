//! A user's local training.

use std::collections::HashMap;
use std::fmt;

use burn::grad_clipping::GradientClipping;
use burn::module::{ModuleVisitor, Param, ParamId};
use burn::optim::momentum::MomentumConfig;
use burn::optim::{GradientsParams, ModuleOptimizer, SgdConfig};
use burn::prelude::{Device, Module, Tensor};
use pruw_model::tables::Held;
use pruw_model::{LocalRound, Notices, Settings};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::fast::{PlainSgd, plain_step};
use crate::mistakes::Unread;

/// One user's turn at training.
#[non_exhaustive]
pub struct Local<'a> {
    /// The user.
    pub user: usize,
    /// The round, from 1.
    pub round: usize,
    /// The submodels that its model holds, sorted. [`Held::position`] says where each is.
    pub held: &'a Held,
    /// Where its model lives. Make input tensors here.
    pub device: Device,
    /// The run's settings.
    pub settings: &'a Settings,
    local_round: &'a LocalRound<'a>,
    unread: &'a Unread,
    notices: &'a Notices,
}

impl<'a> Local<'a> {
    pub(crate) fn new(
        local_round: &'a LocalRound<'a>,
        held: &'a Held,
        device: Device,
        unread: &'a Unread,
        notices: &'a Notices,
    ) -> Self {
        let LocalRound { user, round, settings, .. } = *local_round;
        Self { user, round, held, device, settings, local_round, unread, notices }
    }

    /// Shuffled batches for all local epochs, as indices from 0 among the user's own samples.
    pub fn batches(&self) -> impl Iterator<Item = Vec<usize>> {
        self.local_round.batches()
    }

    /// In a guarded run, what [`Task::user_with_secret`](crate::Task::user_with_secret) was given for this turn.
    pub fn secret(&self) -> Option<[u8; 32]> {
        self.local_round.secret()
    }

    /// This round's learning rate, after warm-up and schedule.
    pub fn learning_rate(&self) -> f64 {
        self.settings.learning_rate_in(self.round)
    }

    /// Minimises `loss` over [`Local::batches`] by SGD, with the round's learning rate and the
    /// run's momentum, clipping and FedProx term. `model` may be any module, such as a tuple of
    /// the user's model and a part of its own.
    pub fn fit<M: Module>(&self, model: M, loss: impl FnMut(&M, &[usize]) -> Tensor<1>) -> M {
        let Settings { momentum, proximal, clip, .. } = *self.settings;
        if momentum > 0.0 {
            let momentum = MomentumConfig::new().with_momentum(momentum).with_dampening(0.0);
            self.optimize(SgdConfig::new().with_momentum(Some(momentum)).init(), model, loss)
        } else if proximal > 0.0 || clip > 0.0 || !self.unread.is_empty() {
            self.optimize(PlainSgd.into(), model, loss)
        } else {
            self.descend(model, loss, plain_step)
        }
    }

    /// Does what [`Local::fit`] does with any burn optimiser, which brings its own momentum.
    pub fn fit_with<M: Module>(
        &self,
        optimizer: ModuleOptimizer,
        model: M,
        loss: impl FnMut(&M, &[usize]) -> Tensor<1>,
    ) -> M {
        if self.settings.momentum > 0.0 {
            self.notices.warn("momentum", || {
                "`momentum` has no effect, since the task gives `fit_with` an optimiser of its \
                 own: configure that from `local.settings.momentum`"
                    .into()
            });
        }
        self.optimize(optimizer, model, loss)
    }

    /// Counts the `loss` of a batch of so many `samples` towards the round's training loss.
    /// `fit` and `fit_with` do that themselves.
    pub fn record_loss(&self, loss: f64, samples: usize) {
        self.local_round.record_loss(loss, samples);
    }

    /// What this user [kept](Local::keep) when it last trained, if anything.
    ///
    /// # Panics
    /// If it kept a value of another type.
    pub fn state<T: DeserializeOwned>(&self) -> Option<T> {
        self.local_round.state()
    }

    /// Keeps `state` for this user's later rounds, such as a vector or the [`crate::Weights`] of a
    /// personal head. It never travels, and survives a resume and a worker's restart. It is
    /// dropped if the user's training diverges.
    ///
    /// # Panics
    /// If it needs a self-describing format, as `#[serde(flatten)]` does.
    pub fn keep(&self, state: &impl Serialize) {
        self.local_round.keep(state);
    }

    /// Descends by the `optimizer`'s steps, with the [`Adjustment`] of each gradient.
    fn optimize<M: Module>(
        &self,
        mut optimizer: ModuleOptimizer,
        model: M,
        loss: impl FnMut(&M, &[usize]) -> Tensor<1>,
    ) -> M {
        let mut anchors = HashMap::new();
        self.descend(model, loss, |model, loss, rate| {
            let mut gradients = GradientsParams::from_grads(loss.backward(), &model);
            model.visit(&mut Adjustment {
                local: self,
                anchors: &mut anchors,
                gradients: &mut gradients,
            });
            optimizer.step(rate, model, gradients)
        })
    }

    /// Takes a `step` for each batch, from its loss and the learning rate.
    fn descend<M: Module>(
        &self,
        mut model: M,
        mut loss: impl FnMut(&M, &[usize]) -> Tensor<1>,
        mut step: impl FnMut(M, &Tensor<1>, f64) -> M,
    ) -> M {
        let rate = self.learning_rate();
        for batch in self.batches() {
            let loss = loss(&model, &batch);
            model = step(model, &loss, rate);
            self.record_loss(loss.into_data().iter::<f64>().sum(), batch.len());
        }
        model
    }
}

impl fmt::Debug for Local<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Local")
            .field("user", &self.user)
            .field("round", &self.round)
            .finish_non_exhaustive()
    }
}

/// Adds the gradient of FedProx's μ/2 · ‖w − w₀‖², then clips. Unread tensors lose their gradient.
struct Adjustment<'a> {
    local: &'a Local<'a>,
    /// w₀: what the first step saw.
    anchors: &'a mut HashMap<ParamId, Tensor<1>>,
    gradients: &'a mut GradientsParams,
}

impl ModuleVisitor for Adjustment<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let Settings { proximal, clip, .. } = *self.local.settings;
        let Some(mut gradient) = self.gradients.remove::<D>(param.id) else { return };
        if self.local.unread.note_gradient(param.id, &gradient) {
            return;
        }
        if proximal > 0.0 {
            // A tensor stays as it was read until its first gradient.
            let weights = param.val().without_autodiff();
            let anchor =
                self.anchors.entry(param.id).or_insert_with(|| weights.clone().reshape([-1]));
            gradient =
                gradient + (weights.clone() - anchor.clone().reshape(weights.dims())) * proximal;
        }
        if clip > 0.0 {
            gradient = GradientClipping::Norm(clip as f32).clip_gradient(gradient);
        }
        self.gradients.register(param.id, gradient);
    }
}
