//! The training losses that users keep from their turn until they add them to the totals.

use std::collections::HashMap;

use parking_lot::Mutex;
use pruw_model::UserSums;
use pruw_model::storage::LOSS;

/// A user's mean loss, if its training has one, and its number of samples.
pub type KeptLoss = (Option<f64>, usize);

/// It holds the losses of one round only.
#[derive(Default)]
pub struct KeptLosses(Mutex<(usize, HashMap<usize, KeptLoss>)>);

impl KeptLosses {
    /// Keeps the `loss` of a `user` in this `round`.
    pub fn keep(&self, round: usize, user: usize, loss: KeptLoss) {
        let (kept_round, losses) = &mut *self.0.lock();
        if std::mem::replace(kept_round, round) != round {
            losses.clear();
        }
        losses.insert(user, loss);
    }

    /// What was kept of a `user` in this `round`.
    pub fn get(&self, round: usize, user: usize) -> Option<KeptLoss> {
        let (kept_round, losses) = &*self.0.lock();
        losses.get(&user).filter(|_| *kept_round == round).copied()
    }

    pub(crate) fn of(&self, round: usize, user: usize) -> UserSums {
        match self.get(round, user) {
            Some((Some(loss), samples)) => UserSums::new(samples).with(LOSS, loss * samples as f64),
            _ => UserSums::default(),
        }
    }
}
