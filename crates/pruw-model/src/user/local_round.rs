//! What a learner is given to train one user, and what it hands back beside the rows.

use std::collections::BTreeMap;
use std::fmt;

use parking_lot::Mutex;
use rand::RngExt;
use rand::seq::SliceRandom;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::states::{State, decode, own_part};
use super::wishes::Wishes;
use crate::tables::Held;
use crate::{Purpose, Seeds, Settings};

/// A mean, built up from weighted values.
#[derive(Clone, Copy, Default)]
pub struct Mean {
    sum: f64,
    weight: f64,
}

impl Mean {
    pub(crate) fn add(&mut self, value: f64, weight: usize) {
        self.sum += value * weight as f64;
        self.weight += weight as f64;
    }

    /// Returns the mean, or `None` if nothing was added or the mean is not finite.
    pub fn value(self) -> Option<f64> {
        let mean = self.sum / self.weight;
        mean.is_finite().then_some(mean)
    }
}

/// What a local round leaves behind.
#[derive(Default)]
pub struct Learned {
    /// The mean loss of its batches.
    pub loss: Mean,
    /// What the user keeps for its next round.
    pub kept: Option<State>,
}

/// One user's training in one round.
#[non_exhaustive]
pub struct LocalRound<'a> {
    /// The user.
    pub user: usize,
    /// The round, from 1.
    pub round: usize,
    /// The run's settings.
    pub settings: &'a Settings,
    seeds: Seeds,
    wishes: &'a Wishes,
    held: &'a Held,
    state: Option<State>,
    learned: Mutex<Learned>,
}

impl<'a> LocalRound<'a> {
    #[doc(hidden)]
    pub fn new(
        user: usize,
        round: usize,
        settings: &'a Settings,
        seeds: Seeds,
        wishes: &'a Wishes,
        held: &'a Held,
        state: Option<State>,
    ) -> Self {
        Self { user, round, settings, seeds, wishes, held, state, learned: Mutex::default() }
    }

    #[doc(hidden)]
    pub fn finish(self) -> Learned {
        self.learned.into_inner()
    }

    /// Whether the user named its submodels in another order than it holds them.
    pub fn is_reordered(&self) -> bool {
        self.wishes.is_reordered
    }

    /// What the user kept in an earlier round. It panics if that has another type.
    pub fn state<T: DeserializeOwned>(&self) -> Option<T> {
        self.state.as_deref().and_then(own_part).map(decode)
    }

    /// Keeps `state` for the user's next round. It panics if that cannot be serialised.
    pub fn keep(&self, state: &impl Serialize) {
        let bytes = postcard::to_allocvec(state).expect("a user's state serialises");
        self.learned.lock().kept = Some(bytes.into());
    }

    /// Counts the `loss` of a batch of so many `samples` towards the round's.
    pub fn record_loss(&self, loss: f64, samples: usize) {
        self.learned.lock().loss.add(loss, samples);
    }

    /// What the user's copy of the model holds.
    pub fn held(&self) -> &Held {
        self.held
    }

    /// The submodels that the user read of the first table, ascending.
    pub fn submodels(&self) -> &[usize] {
        &self.wishes.tables[0].rows
    }

    /// The submodels that the user read of table number `table`, ascending.
    pub fn submodels_in(&self, table: usize) -> &[usize] {
        self.wishes.tables.get(table).map_or(&[], |wish| &wish.rows)
    }

    /// The number of each submodel of that `table` that the user asked for by name.
    pub fn numbers_in(&self, table: usize) -> BTreeMap<String, usize> {
        self.wishes.tables.get(table).map(|wish| wish.named.clone()).unwrap_or_default()
    }

    /// Shuffled batches for all local epochs, as indices from 0 among the user's own samples.
    pub fn batches(&self) -> impl Iterator<Item = Vec<usize>> {
        let mut rng = self.seeds.stream(Purpose::Batches, self.round, self.user);
        let mut order: Vec<usize> = (0..self.wishes.samples).collect();
        (0..self.settings.local_epochs).flat_map(move |_| {
            order.shuffle(&mut rng);
            order.chunks(self.settings.batch_size).map(Vec::from).collect::<Vec<_>>()
        })
    }

    /// In a guarded run, the secret that the user's submodels were chosen with.
    pub fn secret(&self) -> Option<[u8; 32]> {
        self.seeds.secret_of(self.round, self.user)
    }

    /// A seed for dropout and the like.
    pub fn seed(&self) -> u64 {
        self.seeds.stream(Purpose::Layers, self.round, self.user).random()
    }
}

impl fmt::Debug for LocalRound<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("LocalRound(..)")
    }
}
