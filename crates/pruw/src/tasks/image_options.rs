//! How a task on images is made, and how its data is dealt.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use pruw_datasets::{Samples, Split};
use pruw_model::{Error, Settings};
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

use crate::{Secret, Weights};

/// Keeps the deal apart from the task's other draws from a secret.
const DEAL_STREAM: u64 = 8;

/// A built-in way to learn from labelled images.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Recipe {
    /// One autoencoder per class, and the lowest error wins. A user's submodel is its class.
    #[default]
    Classes,
    /// One [`Network`] per rotation of the images. A user's submodel is its angle.
    Domains,
}

impl Recipe {
    /// Settings with which it learns.
    pub fn settings(self) -> Settings {
        let mut settings = Settings::default();
        if self == Self::Classes {
            // Without clipping the autoencoder diverges, and at a norm of 10 it still oscillates.
            settings.learning_rate = 0.02;
            settings.clip = 5.0;
        }
        settings
    }
}

impl fmt::Display for Recipe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// The classifier of each rotation in `domains`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Network {
    /// 128 hidden units
    #[default]
    Mlp,
    /// 128 hidden units above 5 × 5 convolutions of 16 and 32 channels, with pooling
    Cnn,
}

/// How an [`ImageTask`](super::ImageTask) is made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ImageOptions {
    /// What is learned.
    pub recipe: Recipe,
    /// The classifier in `domains`.
    pub network: Network,
    /// The number of users.
    pub users: usize,
    /// The users among whom the data is dealt, if not all: a worker's own.
    pub holders: Option<Range<usize>>,
    /// The number of angles in `domains`, 4 by default. `classes` has one submodel per class.
    pub submodels: Option<usize>,
    /// How the data is dealt; by default by class for `classes` and IID for `domains`.
    pub split: Option<Split>,
    /// Decides the split.
    pub seed: u64,
    /// Decides the split and each user's submodel instead, so that nobody else can work them out.
    pub secret: Option<Secret>,
    /// Weights to start from.
    pub initial_weights: Option<Weights>,
    /// Facts for [`Task::description`](crate::Task::description), such as where the data is from.
    pub description: BTreeMap<String, String>,
}

impl ImageOptions {
    /// A hundred users, and the recipe's defaults.
    pub fn new(recipe: Recipe) -> Self {
        Self {
            recipe,
            network: Network::Mlp,
            users: 100,
            holders: None,
            submodels: None,
            split: None,
            seed: 1,
            secret: None,
            initial_weights: None,
            description: BTreeMap::new(),
        }
    }

    pub(super) fn stream(&self, purpose: u64, round: usize, user: usize) -> ChaCha8Rng {
        let key = [self.seed, purpose, round as u64, user as u64];
        ChaCha8Rng::from_seed(
            self.secret.as_ref().map_or(bytemuck::cast(key), |secret| secret.seed(key)),
        )
    }

    /// The samples of each holder.
    pub(super) fn deal(&self, split: Split, samples: &Samples) -> Result<Vec<Vec<usize>>, Error> {
        let holders = self.holders.clone().unwrap_or(0..self.users);
        if self.secret.is_none() || split == Split::Natural {
            return Ok(split.deal(samples, holders.len(), self.seed)?);
        }
        let mut rng = self.stream(DEAL_STREAM, 0, holders.start);
        let mut hands = split.deal(samples, holders.len(), rng.random())?;
        // By class, a hand's place would give its class away.
        hands.shuffle(&mut rng);
        Ok(hands)
    }
}
