//! A recommender of three tables: items with their biases, release years, and a network that every
//! user trains. No database learns which items or years a user rated, and its taste never travels.

use std::process::ExitCode;

use burn::module::Initializer;
use burn::nn::{Embedding, EmbeddingConfig, Linear, LinearConfig};
use burn::prelude::*;
use burn::tensor::activation::relu;
use pruw::datasets::{Rating, Ratings};
use pruw::{Held, Lab, Local, Metrics, Partition, Setup, States, Task, User, Weights};
use rand::rngs::ChaCha8Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

const ITEMS: usize = 1682;
const YEARS: usize = 73;
const WIDTH: usize = 8;
const VISITS: usize = 20;

#[derive(Module, Debug)]
struct Model {
    item: Embedding,
    bias: Embedding,
    year: Embedding,
    net: [Linear; 2],
}

struct Films {
    year_of: Vec<usize>,
    /// Each user's ratings, in stars above 3.5. A fifth of them are held out for the test.
    train: Vec<Vec<Rating>>,
    test: Vec<Vec<Rating>>,
}

impl Films {
    fn generated(seed: u64) -> anyhow::Result<Self> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        // Most films are recent, and the old ones that are still watched are liked better.
        let age = |_| (rng.random::<f32>().powi(3) * YEARS as f32) as usize;
        let year_of: Vec<usize> = (0..ITEMS).map(age).map(|age| YEARS - 1 - age).collect();
        let mut all = Ratings::generated(400, ITEMS, seed)?;
        all.ratings.shuffle(&mut rng);
        let mut train = vec![Vec::new(); all.users];
        for mut rating in all.ratings {
            rating.value += 0.6 * (0.75 - year_of[rating.item] as f32 / YEARS as f32) - 3.5;
            train[rating.user].push(rating);
        }
        let test = train.iter_mut().map(|own| own.split_off(own.len() - own.len() / 5)).collect();
        Ok(Self { year_of, train, test })
    }

    /// As many of a user's ratings as it may visit items. Other rounds pick others.
    fn chosen(&self, user: usize, round: usize) -> Vec<Rating> {
        let mut rng = ChaCha8Rng::seed_from_u64((round * self.train.len() + user) as u64);
        self.train[user].sample(&mut rng, VISITS).copied().collect()
    }

    /// The squared error of `ratings`. A user's tables have only its rows, so `held` finds them.
    fn error(&self, model: &Model, taste: &Linear, held: &Held, ratings: &[Rating]) -> Tensor<1> {
        let device = &taste.weight.device();
        let rows = |embedding: &Embedding, table: &str, indices: &[usize]| {
            let held = held.table(table);
            let places: Vec<i32> = indices.iter().map(|&i| held.slice(i).unwrap() as i32).collect();
            embedding.weight.val().select(0, Tensor::from_ints(&places[..], device))
        };
        let items: Vec<usize> = ratings.iter().map(|rating| rating.item).collect();
        let years: Vec<usize> = items.iter().map(|&item| self.year_of[item]).collect();
        let stars: Vec<f32> = ratings.iter().map(|rating| rating.value).collect();
        let traits = rows(&model.item, "items", &items);
        let both = Tensor::cat(vec![traits.clone(), rows(&model.year, "years", &years)], 1);
        let general = model.net[1].forward(relu(model.net[0].forward(both)));
        let guesses = rows(&model.bias, "items", &items) + general + taste.forward(traits);
        (guesses.flatten(0, 1) - Tensor::<1>::from_floats(&stars[..], device)).square().sum()
    }
}

/// A user's taste as it last left it, or a blank one.
fn taste(kept: Option<Weights>, device: &Device) -> Linear {
    let blank = LinearConfig::new(WIDTH, 1).with_initializer(Initializer::Zeros).init(device);
    let Some(weights) = kept else { return blank };
    weights.load_into(blank).expect("it was kept from such a layer")
}

impl Task for Films {
    type Model = Model;

    fn partition(&self) -> Partition {
        let items = Partition::slices(&[("item.weight", 0), ("bias.weight", 0)], 1).visits(VISITS);
        let years = Partition::slices(&[("year.weight", 0)], 1).visits(VISITS);
        Partition::tables([("items", items), ("years", years)]).shared("net")
    }

    fn model(&self, _: &Held, device: &Device) -> Model {
        let table = |rows, width| {
            let small = Initializer::Normal { mean: 0.0, std: 0.05 };
            EmbeddingConfig::new(rows, width).with_initializer(small).init(device)
        };
        let layer = |inputs, outputs| LinearConfig::new(inputs, outputs).init(device);
        let net = [layer(2 * WIDTH, 16), layer(16, 1)];
        Model { item: table(ITEMS, WIDTH), bias: table(ITEMS, 1), year: table(YEARS, WIDTH), net }
    }

    fn users(&self) -> usize {
        self.train.len()
    }

    fn user(&self, user: usize, round: usize) -> User {
        let ratings = self.chosen(user, round);
        // Each rating adds 1 to the user's weight in the average of its item, and of its year.
        User::with_samples(ratings.len())
            .visit_weighted("items", ratings.iter().map(|rating| (rating.item, 1)))
            .visit_weighted("years", ratings.iter().map(|rating| (self.year_of[rating.item], 1)))
    }

    fn train(&self, model: Model, local: &Local) -> Model {
        let ratings = self.chosen(local.user, local.round);
        let both = (model, taste(local.state(), &local.device));
        let (model, taste) = local.fit(both, |(model, taste), batch| {
            let batch: Vec<Rating> = batch.iter().map(|&sample| ratings[sample]).collect();
            self.error(model, taste, local.held, &batch)
        });
        local.keep(&Weights::of(&taste));
        model
    }

    fn evaluate_with_states(&self, model: &Model, states: &States, device: &Device) -> Metrics {
        let mut error = 0.0;
        for (user, ratings) in self.test.iter().enumerate().filter(|(_, own)| !own.is_empty()) {
            let taste = taste(states.get(user), device);
            error += self.error(model, &taste, &Held::ALL, ratings).into_scalar::<f64>();
        }
        let stars: Vec<f64> =
            self.test.iter().flatten().map(|rating| rating.value.into()).collect();
        let spread = pruw::ndarray::aview1(&stars).std(0.0);
        let rmse = (error / stars.len() as f64).sqrt();
        Metrics::default().with("rmse", rmse).with("rmse_of_mean", spread)
    }
}

fn main() -> ExitCode {
    let lab = Lab::new(|(): &(), setup: &mut Setup| Films::generated(setup.settings.seed));
    let lab = lab.defaults(|settings| {
        settings.cohort = 50;
        settings.batch_size = 2;
        settings.learning_rate = 0.02;
    });
    lab.main()
}
