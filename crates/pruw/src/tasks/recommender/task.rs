//! The recommender as a task.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use burn::module::{Initializer, Module, Param};
use burn::prelude::{Device, Tensor};
use pruw_datasets::{Feedback, RatingGenerator, Ratings};
use pruw_model::require;
use pruw_model::tables::{Held, Partition};
use pruw_model::{Error, Metrics, ReleasedRow, Settings, User};
use pruw_protocol::wire::hash_of;
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use super::catalogue::{Catalogue, split_own};
use super::item_loss::{self, ItemLoss};
use super::options::RecommenderOptions;
use super::split::Split;
use super::visits::{Visit, Visits};
use super::{clicks, measures, taste};
use crate::{Local, States, Task, UserMeasures, UserSums};

/// Keeps the choice of items apart from the engine's draws from the same seed.
const VISIT_STREAM: u64 = 7;
const FIRST_SPREAD: f64 = 0.1;

/// The model of a [`Recommender`].
#[derive(Module, Debug)]
pub struct ItemTable {
    /// A row for each item.
    pub items: Param<Tensor<2>>,
}

/// Predicts ratings, or ranks items by implicit feedback. Its metrics are `rmse`, in the ratings' own
/// units, or `hit_rate_at_10` and `ndcg_at_10`, each beside its baselines.
pub struct Recommender {
    options: RecommenderOptions,
    split: Split,
    users: usize,
    item_names: Vec<String>,
    data_sha256: String,
    /// Only a split that was given has this.
    held_out_sha256: Option<String>,
    /// They are worked out at the first evaluation, so a worker never waits for them.
    baselines: OnceLock<Metrics>,
    /// Only one for devices has it.
    catalogue: Option<Catalogue>,
}

impl Recommender {
    /// Settings with which it learns explicit ratings.
    pub fn settings() -> Settings {
        Settings {
            rounds: 100,
            cohort: 100,
            learning_rate: 0.35,
            // A row is in one sample only, so smaller batches would take the same steps more slowly.
            batch_size: 1024,
            eval_every: 10,
            ..Settings::default()
        }
    }

    /// Settings with which it learns this `feedback`.
    pub fn settings_for(feedback: Feedback) -> Settings {
        match feedback {
            Feedback::Explicit => Self::settings(),
            Feedback::Implicit => Settings { learning_rate: 1.0, ..Self::settings() },
        }
    }

    /// Holds out a fifth of the `data`, in which no user may rate an item twice.
    pub fn new(data: Ratings, options: &RecommenderOptions) -> Result<Self, Error> {
        Self::with_held_out(data, None, options)
    }

    /// Like [`Recommender::new`], but any marks say which of the `data` are `held_out`.
    pub fn with_held_out(
        data: Ratings,
        held_out: Option<&[bool]>,
        options: &RecommenderOptions,
    ) -> Result<Self, Error> {
        options.check(data.items)?;
        Ok(Self {
            options: options.clone(),
            users: data.users,
            item_names: Vec::new(),
            data_sha256: format!("{}:{}", options.feedback, data.sha256()),
            held_out_sha256: held_out.map(|marks| hex::encode(hash_of(&marks))),
            split: Split::new(data, held_out, options)?,
            baselines: OnceLock::new(),
            catalogue: None,
        })
    }

    /// One for devices, with no ratings: the first of its `rows` have these `names`, and the others are spare. The
    /// decay of rare items goes by the number of `devices` that are expected.
    pub fn for_devices(
        names: Vec<String>,
        rows: usize,
        devices: usize,
        options: &RecommenderOptions,
    ) -> Result<Self, Error> {
        options.check(rows)?;
        require(devices > 0, "users", "at least 1", devices)?;
        require(
            names.len() <= rows,
            "submodels",
            format!("at least the {} items", names.len()),
            rows,
        )?;
        Ok(Self {
            options: options.clone(),
            users: devices,
            split: Split::of_device(names.len(), Default::default(), options)?,
            item_names: names,
            data_sha256: options.feedback.to_string(),
            held_out_sha256: None,
            baselines: OnceLock::new(),
            catalogue: Some(Catalogue { rows, new_names: Box::new(Vec::new) }),
        })
    }

    /// Has the coordinator of one for devices ask this `source` for the items' names before each step.
    pub fn with_new_names(self, source: impl Fn() -> Vec<String> + Send + Sync + 'static) -> Self {
        Self {
            catalogue: Some(Catalogue { rows: self.rows(), new_names: Box::new(source) }),
            ..self
        }
    }

    /// Gives one for devices a device's own `ratings`, by their items' names. Those of other items are skipped.
    /// With a `secret` of the device's, it holds a fifth out to measure with.
    pub fn with_own_ratings<'a>(
        self,
        ratings: impl IntoIterator<Item = (&'a str, f32)>,
        secret: Option<[u8; 32]>,
    ) -> Result<Self, Error> {
        let own = split_own(&self.item_names, ratings, secret, self.options.visits);
        Ok(Self { split: Split::of_device(self.item_names.len(), own, &self.options)?, ..self })
    }

    fn rows(&self) -> usize {
        self.catalogue.as_ref().map_or(self.split.items, |catalogue| catalogue.rows)
    }

    /// A device keeps its state from one model to the next, whose rows may have another length.
    fn taste_in(&self, local: &Local) -> Vec<f32> {
        let kept = local.state().filter(|taste: &Vec<f32>| taste.len() == self.options.dimension);
        kept.unwrap_or_else(|| self.first_taste(local.user))
    }

    /// Gives each item its id, for a run's `names.csv`.
    pub fn with_item_names(self, item_names: Vec<String>) -> Self {
        Self { item_names, ..self }
    }

    /// Adds users up to so many in all, whose ratings the `generator` draws whenever they train. The
    /// scale and the evaluation stay those of the first users.
    pub fn with_further_users(mut self, users: usize, generator: RatingGenerator) -> Self {
        self.users = self.users.max(users);
        self.split.generator = Some(generator);
        self
    }

    /// Says what its evaluation leaves out, if the data is too large for all of it.
    pub fn limit_of_evaluation(&self) -> Option<String> {
        let mut limits = Vec::new();
        if !measures::has_central_baseline(&self.split, &self.options) {
            limits.push("the ratings are too many for a central baseline".to_owned());
        }
        let ranked = measures::ranked_users(&self.split, &self.options).len();
        let tested = self.split.test.iter().filter(|own| !own.is_empty()).count();
        if self.options.feedback == Feedback::Implicit && ranked < tested {
            limits.push(format!("rankings are measured for {ranked} of {tested} users"));
        }
        (!limits.is_empty()).then(|| limits.join(", and "))
    }

    fn visits(&self, user: usize, round: usize, secret: Option<[u8; 32]>) -> Visits {
        let RecommenderOptions { seed, visits, feedback, .. } = self.options;
        let key = [seed, VISIT_STREAM, round as u64, user as u64];
        let mut rng = ChaCha8Rng::from_seed(secret.unwrap_or(bytemuck::cast(key)));
        Visits::draw(&self.split.ratings_of(user), self.split.items, visits, feedback, &mut rng)
    }

    fn first_taste(&self, user: usize) -> Vec<f32> {
        taste::first(&self.split.ratings_of(user), &self.options)
    }
}

impl Task for Recommender {
    type Model = ItemTable;

    fn partition(&self) -> Partition {
        let table =
            Partition::slices(&[("items", 0)], 1).visits(self.options.visits.min(self.rows()));
        if self.catalogue.is_some() { table.names(&self.item_names).spare_rows() } else { table }
    }

    fn model(&self, _: &Held, device: &Device) -> ItemTable {
        let first = Initializer::Normal { mean: 0.0, std: FIRST_SPREAD };
        ItemTable { items: first.init([self.rows(), self.options.dimension], device) }
    }

    fn users(&self) -> usize {
        self.users
    }

    fn user(&self, user: usize, round: usize) -> User {
        self.visits(user, round, None).user()
    }

    fn user_with_secret(&self, user: usize, round: usize, secret: [u8; 32]) -> User {
        self.visits(user, round, Some(secret)).user()
    }

    fn decay(&self, row: ReleasedRow) {
        match self.options.feedback {
            Feedback::Explicit => item_loss::add_prior(row, self.users, self.options.decay),
            Feedback::Implicit => clicks::step::follow_popularity(row, self.split.items),
        }
    }

    fn train(&self, model: ItemTable, local: &Local) -> ItemTable {
        let visits = self.visits(local.user, local.round, local.secret());
        let places: Vec<usize> =
            visits.all.iter().flat_map(|visit| local.held.slice(visit.item)).collect();
        if self.options.feedback == Feedback::Implicit {
            return local.fit(model, |model, batch| {
                clicks::loss(model.items.val(), &visits.all, &places, batch, local)
            });
        }
        let values: Vec<f32> = model.items.val().into_data().iter().collect();
        let dimension = self.options.dimension;
        let rows: Vec<&[f32]> =
            places.iter().map(|place| &values[place * dimension..][..dimension]).collect();

        let mut taste = self.taste_in(local);
        taste::fit(&mut taste, &visits, &rows, &self.options);
        local.keep(&taste);

        let unrated = visits.all.iter().filter(|visit| visit.target.is_none()).count();
        let loss = ItemLoss {
            taste: &taste,
            decay: self.options.decay,
            prior_share: self.split.items as f32 / (self.users * unrated.max(1)) as f32,
            equal_share: local.settings.holds_rows().then_some(visits.share),
            device: &local.device,
        };
        local.fit(model, |model, batch| {
            let visits: Vec<Visit> = batch.iter().map(|&at| visits.all[at]).collect();
            let places: Vec<i32> = batch.iter().map(|&at| places[at] as i32).collect();
            let places = Tensor::from_ints(&places[..], &local.device);
            loss.of(&visits, model.items.val().select(0, places))
        })
    }

    fn evaluate_with_states(&self, model: &ItemTable, states: &States, _: &Device) -> Metrics {
        if self.catalogue.is_some() {
            return Metrics::default();
        }
        let table: Vec<f32> = model.items.val().into_data().iter().collect();
        let taste_of = |user| states.get(user).unwrap_or_else(|| self.first_taste(user));
        let tastes: Vec<Vec<f32>> = (0..self.split.train.len()).map(taste_of).collect();
        let baselines =
            self.baselines.get_or_init(|| measures::baselines(&self.split, &self.options));
        measures::of_model(baselines.clone(), &table, &tastes, &self.split, &self.options)
    }

    fn user_measures(&self) -> UserMeasures {
        let measures = measures::of_users(&self.split, self.options.feedback);
        match (&self.catalogue, self.options.feedback) {
            (None, _) => measures,
            (Some(_), Feedback::Explicit) => measures.visits(self.options.visits),
            (Some(catalogue), Feedback::Implicit) => measures.visits(catalogue.rows),
        }
    }

    fn evaluating_user(&self, user: usize, _: usize) -> User {
        let held_out = self.split.test.get(user).map_or(&[][..], Vec::as_slice);
        match self.options.feedback {
            Feedback::Explicit => {
                User::new(held_out.iter().map(|rating| rating.item), held_out.len())
            }
            Feedback::Implicit => User::new(0..self.split.items, held_out.len()),
        }
    }

    fn evaluate_user(&self, model: &ItemTable, local: &Local) -> UserSums {
        let rows: Vec<f32> = model.items.val().into_data().iter().collect();
        let taste = self.taste_in(local);
        measures::of_one_user(local.user, &rows, &taste, &self.split, self.options.feedback)
    }

    fn description(&self) -> BTreeMap<String, String> {
        let mut facts = BTreeMap::from([("data_sha256".into(), self.data_sha256.clone())]);
        facts.extend(self.held_out_sha256.clone().map(|hash| ("test_data_sha256".into(), hash)));
        if self.options.feedback == Feedback::Explicit {
            facts.insert("decay".into(), self.options.decay.to_string());
            facts.insert("user_rate".into(), self.options.user_rate.to_string());
        } else {
            // Rows that were learnt in another way mean something else.
            facts.insert("learning".into(), "softmax".into());
        }
        if let Some([least, most]) = self.options.range {
            facts.insert("range".into(), format!("{least},{most}"));
        }
        if self.split.generator.is_some() {
            facts.insert("tested_users".into(), self.split.train.len().to_string());
        }
        facts
    }

    fn new_names(&self, _: &str) -> Vec<String> {
        self.catalogue.as_ref().map(|catalogue| (catalogue.new_names)()).unwrap_or_default()
    }

    fn submodel_name(&self, item: usize) -> Option<String> {
        self.item_names.get(item).cloned()
    }
}
