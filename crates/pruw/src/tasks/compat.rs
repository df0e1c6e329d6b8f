//! The `ratings` task of version 0.1.1, whose runs go on with it. Its arithmetic must not change.
//!
//! An item's row is its bias and then its traits. A user's taste has the same form, and stays with
//! the user. Both are in standard deviations of the training ratings.

use std::borrow::Cow;
use std::collections::BTreeMap;

use burn::module::{Initializer, Param};
use burn::prelude::{Device, Tensor};
use pruw_datasets::{Rating, RatingGenerator, Ratings};
use pruw_model::tables::{Held, Partition};
use pruw_model::{Error, Metrics, Settings, User, require};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::{IndexedRandom, SliceRandom};

use super::recommender::ItemTable;
use crate::{Local, States, Task};

const MAX_PARAMETERS: usize = 1 << 28;
const MAX_VISITS: usize = 1024;
const DECAY: f32 = 0.1;
/// A user's first bias is its mean, as if it had also given so many average ratings.
const PRIOR_RATINGS: f32 = 5.0;
/// Keeps the choice of items apart from the engine's draws from the same seed.
const CHOICE_STREAM: u64 = 7;

/// How a [`RatingTask`] is made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RatingOptions {
    /// The values in an item's row, its bias among them; 16 by default.
    pub dimension: usize,
    /// The items that a user trains in a round, drawn from those that it rated; 20 by default.
    pub visits: usize,
    /// Decides those draws, and which fifth of the ratings is held out.
    pub seed: u64,
}

impl Default for RatingOptions {
    fn default() -> Self {
        Self { dimension: 16, visits: 20, seed: 1 }
    }
}

impl RatingOptions {
    /// Fails unless they suit a table of so many `items`.
    pub fn check(&self, items: usize) -> Result<(), Error> {
        let Self { dimension, visits, .. } = *self;
        let most = MAX_PARAMETERS / items.max(1);
        let rule = format!("from 1 to {most} for {items} items");
        require((1..=most).contains(&dimension), "dimension", rule, dimension)?;
        let rule = format!("from 1 to {MAX_VISITS}");
        require((1..=MAX_VISITS).contains(&visits), "visits", rule, visits)
    }
}

/// The recommender of version 0.1.1, for that version's programs and runs. It learns little but
/// biases: use [`Recommender`](super::Recommender) for new runs.
pub struct RatingTask {
    options: RatingOptions,
    items: usize,
    /// Each user's training ratings, in standard deviations from the mean.
    train: Vec<Vec<Rating>>,
    test: Vec<Rating>,
    users: usize,
    /// It draws the ratings of any users beyond those in `train`.
    generator: Option<RatingGenerator>,
    mean: f32,
    spread: f32,
    /// The least and greatest training rating, standardised.
    range: [f32; 2],
    data_sha256: String,
}

impl RatingTask {
    /// Settings with which it learns.
    pub fn settings() -> Settings {
        let mut settings = Settings::default();
        settings.cohort = 50;
        settings.learning_rate = 0.05;
        settings.eval_every = 10;
        settings
    }

    /// Holds out a fifth of the `data`.
    pub fn new(data: Ratings, options: &RatingOptions) -> Result<Self, Error> {
        options.check(data.items)?;
        let data_sha256 = data.sha256();
        let Ratings { users, items, ratings: mut all } = data;
        require(
            all.len() >= 5,
            "the number of ratings",
            "at least 5, to hold a fifth out",
            all.len(),
        )?;
        let is_known = |rating: &Rating| {
            rating.user < users && rating.item < items && rating.value.is_finite()
        };
        require(
            all.iter().all(is_known),
            "ratings",
            "finite, by the users and of the items counted",
            "others",
        )?;

        all.shuffle(&mut ChaCha8Rng::seed_from_u64(options.seed));
        let known = all.len() - all.len() / 5;
        let values = || all[..known].iter().map(|rating| f64::from(rating.value));
        let mean = values().sum::<f64>() / known as f64;
        let spread = (values().map(|value| (value - mean).powi(2)).sum::<f64>() / known as f64)
            .sqrt() as f32;
        require(spread > 0.0, "ratings", "of two or more different values", format!("all {mean}"))?;
        for rating in &mut all {
            rating.value = (rating.value - mean as f32) / spread;
        }
        let test = all.split_off(known);
        let mut train = vec![Vec::new(); users];
        let mut range = [0.0f32; 2];
        for rating in all {
            train[rating.user].push(rating);
            range = [range[0].min(rating.value), range[1].max(rating.value)];
        }
        Ok(Self {
            options: options.clone(),
            items,
            train,
            test,
            users,
            generator: None,
            mean: mean as f32,
            spread,
            range,
            data_sha256,
        })
    }

    /// Adds users up to so many in all, whose ratings the `generator` draws whenever they train. The
    /// scale and the evaluation stay those of the first users.
    pub fn with_further_users(mut self, users: usize, generator: RatingGenerator) -> Self {
        self.users = self.users.max(users);
        self.generator = Some(generator);
        self
    }

    /// A user's training ratings.
    fn ratings_of(&self, user: usize) -> Cow<'_, [Rating]> {
        let Some(generator) = self.generator.as_ref().filter(|_| user >= self.train.len()) else {
            return self.train[user][..].into();
        };
        let mut ratings = generator.further_user(user);
        for rating in &mut ratings {
            rating.value = (rating.value - self.mean) / self.spread;
        }
        ratings.into()
    }

    fn chosen(&self, user: usize, round: usize) -> Vec<Rating> {
        let key = [self.options.seed, CHOICE_STREAM, round as u64, user as u64];
        let mut rng = ChaCha8Rng::from_seed(bytemuck::cast(key));
        self.ratings_of(user).sample(&mut rng, self.options.visits).copied().collect()
    }

    fn first_taste(&self, user: usize) -> Vec<f32> {
        let own = self.ratings_of(user);
        let mut taste = vec![0.0; self.options.dimension];
        taste[0] =
            own.iter().map(|rating| rating.value).sum::<f32>() / (own.len() as f32 + PRIOR_RATINGS);
        taste
    }

    /// The held-out error of `guess`, in the ratings' own units.
    fn rmse(&self, guess: impl Fn(&Rating) -> f32) -> f64 {
        let [least, most] = self.range;
        let error =
            |rating: &Rating| f64::from(guess(rating).clamp(least, most) - rating.value).powi(2);
        f64::from(self.spread)
            * (self.test.iter().map(error).sum::<f64>() / self.test.len() as f64).sqrt()
    }
}

impl Task for RatingTask {
    type Model = ItemTable;

    fn partition(&self) -> Partition {
        Partition::slices(&[("items", 0)], 1).visits(self.options.visits)
    }

    fn model(&self, _: &Held, device: &Device) -> ItemTable {
        ItemTable {
            items: Initializer::Normal { mean: 0.0, std: 0.05 }
                .init([self.items, self.options.dimension], device),
        }
    }

    fn users(&self) -> usize {
        self.users
    }

    fn user(&self, user: usize, round: usize) -> User {
        let ratings = self.chosen(user, round);
        User::new(ratings.iter().map(|rating| rating.item), ratings.len())
    }

    fn train(&self, model: ItemTable, local: &Local) -> ItemTable {
        let ratings = self.chosen(local.user, local.round);
        let device = &local.device;
        let kept: Vec<f32> = local.state().unwrap_or_else(|| self.first_taste(local.user));
        let start = Tensor::<1>::from_floats(&kept[..], device).unsqueeze::<2>();
        let is_trait: Vec<f32> = (0..kept.len()).map(|at| f32::from(at > 0)).collect();
        let is_trait = Tensor::<1>::from_floats(&is_trait[..], device).unsqueeze::<2>();
        // Every rating in a batch pulls on the taste, so this makes its step their mean.
        let damping = (ratings.len().min(local.settings.batch_size) as f32).sqrt();
        let taste = |shift: &Param<Tensor<2>>| start.clone() + shift.val() / damping;

        let shift = Param::from_tensor(start.zeros_like());
        let (model, shift) = local.fit((model, shift), |(model, shift), batch| {
            let places: Vec<i32> = batch
                .iter()
                .flat_map(|&at| local.held.slice(ratings[at].item))
                .map(|place| place as i32)
                .collect();
            let targets: Vec<f32> = batch.iter().map(|&at| ratings[at].value).collect();
            let rows = model.items.val().select(0, Tensor::from_ints(&places[..], device));
            let bias = taste(shift).narrow(1, 0, 1);
            let traits = taste(shift) * is_trait.clone();
            let guesses =
                (rows.clone() * (traits.clone() + 1.0 - is_trait.clone())).sum_dim(1) + bias;
            let errors = guesses.flatten(0, 1) - Tensor::<1>::from_floats(&targets[..], device);
            let sizes = rows.square().sum() + traits.square().sum() * batch.len() as f32;
            (errors.square().sum() + sizes * DECAY) / 2.0
        });
        local.keep(&taste(&shift).into_data().iter::<f32>().collect::<Vec<_>>());
        model
    }

    fn evaluate_with_states(&self, model: &ItemTable, states: &States, _: &Device) -> Metrics {
        let table: Vec<f32> = model.items.val().into_data().iter().collect();
        let tested_users = 0..self.train.len();
        let firsts: Vec<Vec<f32>> =
            tested_users.clone().map(|user| self.first_taste(user)).collect();
        let tastes: Vec<Option<Vec<f32>>> = tested_users.map(|user| states.get(user)).collect();
        let guess = |rating: &Rating| {
            let row = &table[rating.item * self.options.dimension..][..self.options.dimension];
            let taste = tastes[rating.user].as_ref().unwrap_or(&firsts[rating.user]);
            row[0] + taste[0] + row.iter().zip(taste).skip(1).map(|(a, b)| a * b).sum::<f32>()
        };
        let mut sums = vec![[0.0f32; 2]; self.items];
        for rating in self.train.iter().flatten() {
            sums[rating.item][0] += rating.value;
            sums[rating.item][1] += 1.0;
        }
        Metrics::default()
            .with("rmse", self.rmse(guess))
            .with_baseline("rmse_of_mean", self.rmse(|_| 0.0))
            .with_baseline(
                "rmse_of_item_mean",
                self.rmse(|rating| sums[rating.item][0] / sums[rating.item][1].max(1.0)),
            )
            .with_baseline("rmse_of_user_mean", self.rmse(|rating| firsts[rating.user][0]))
    }

    fn description(&self) -> BTreeMap<String, String> {
        let mut facts = BTreeMap::from([("data_sha256".into(), self.data_sha256.clone())]);
        if self.generator.is_some() {
            facts.insert("tested_users".into(), self.train.len().to_string());
        }
        facts
    }
}
