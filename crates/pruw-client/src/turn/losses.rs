//! The training losses that users keep from their turn until they add them to the totals.

use std::collections::HashMap;

use parking_lot::Mutex;
use pruw_model::UserSums;
use pruw_model::storage::LOSS;

/// It holds the losses of one round only.
#[derive(Default)]
pub struct KeptLosses(Mutex<(usize, HashMap<usize, UserSums>)>);

impl KeptLosses {
    /// Keeps the mean `loss` of a `user` with so many `samples`, if its training has one.
    pub(crate) fn keep(&self, round: usize, user: usize, loss: Option<f64>, samples: usize) {
        let (kept_round, losses) = &mut *self.0.lock();
        if std::mem::replace(kept_round, round) != round {
            losses.clear();
        }
        let sums = loss.map(|loss| UserSums::new(samples).with(LOSS, loss * samples as f64));
        losses.insert(user, sums.unwrap_or_default());
    }

    pub(crate) fn of(&self, round: usize, user: usize) -> UserSums {
        let (kept_round, losses) = &*self.0.lock();
        losses.get(&user).filter(|_| *kept_round == round).cloned().unwrap_or_default()
    }
}
