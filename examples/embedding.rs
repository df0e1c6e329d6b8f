//! A recommender whose item table has thousands of rows, of which each user touches a few.
//!
//! Each row is a submodel, and every user visits exactly twenty, so no database learns which items
//! a user rated. A user's own taste vector is fitted on the spot and never leaves it.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::ensure;
use burn::module::Initializer;
use burn::nn::{Embedding, EmbeddingConfig};
use burn::prelude::*;
use pruw::datasets::{Rating, Ratings};
use pruw::{Held, Lab, Local, Metrics, Partition, Setup, Task, User};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::{IndexedRandom, SliceRandom};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A row is an item's bias and then its traits.
const WIDTH: usize = 16;
const VISITS: usize = 20;

#[derive(Module, Debug)]
struct Items {
    table: Embedding,
}

struct Recommender {
    items: usize,
    /// Each user's ratings, standardised, so that the mean predictor says zero.
    train: Vec<Vec<Rating>>,
    test: Vec<Vec<Rating>>,
}

/// The taste that best explains `ratings` by their items' `rows`, by ridge regression. Its first
/// entry is 1, for the bias.
fn taste(rows: &[&[f32]], ratings: &[Rating]) -> [f32; WIDTH] {
    const RIDGE: f32 = 1.5;
    let mut taste = [0.0; WIDTH];
    taste[0] = 1.0;
    let mut errors = Vec::new();
    for (row, rating) in rows.iter().zip(ratings) {
        errors.push(rating.value - row[0]);
    }
    // Each step makes one entry the best that it can be, given the others.
    for _pass in 0..4 {
        for entry in 1..WIDTH {
            let slope: f32 = rows.iter().zip(&errors).map(|(row, error)| row[entry] * error).sum();
            let curvature: f32 = rows.iter().map(|row| row[entry] * row[entry]).sum();
            let step = (slope - RIDGE * taste[entry]) / (curvature + RIDGE);
            taste[entry] += step;
            for (error, row) in errors.iter_mut().zip(rows) {
                *error -= step * row[entry];
            }
        }
    }
    taste
}

impl Items {
    fn values(&self) -> Vec<f32> {
        self.table.weight.val().into_data().iter().collect()
    }
}

impl Recommender {
    /// Holds out a fifth of each user's ratings.
    fn new(mut all: Ratings, rng: &mut ChaCha8Rng) -> anyhow::Result<Self> {
        all.ratings.shuffle(rng);
        let count = all.ratings.len() as f32;
        let mean = all.ratings.iter().map(|rating| rating.value).sum::<f32>() / count;
        let variance =
            all.ratings.iter().map(|rating| (rating.value - mean).powi(2)).sum::<f32>() / count;
        ensure!(variance > 0.0, "all ratings are the same");
        let mut train = vec![Vec::new(); all.users];
        for rating in all.ratings {
            let value = (rating.value - mean) / variance.sqrt();
            train[rating.user].push(Rating { value, ..rating });
        }
        let mut test = Vec::new();
        for own in &mut train {
            test.push(own.split_off(own.len() - own.len() / 5));
        }
        ensure!(
            test.iter().any(|own| !own.is_empty()),
            "no user has five ratings, so none can be held out"
        );
        Ok(Self { items: all.items, train, test })
    }

    /// As many of a user's ratings as it may visit items; other rounds pick others.
    fn ratings_of(&self, user: usize, round: usize) -> Vec<Rating> {
        let mut rng = ChaCha8Rng::seed_from_u64((round * self.train.len() + user) as u64);
        self.train[user].sample(&mut rng, VISITS).copied().collect()
    }
}

impl Task for Recommender {
    type Model = Items;

    fn partition(&self) -> Partition {
        Partition::slices(&[("table.weight", 0)], 1).visits(VISITS)
    }

    fn model(&self, _: &Held, device: &Device) -> Items {
        let small = Initializer::Normal { mean: 0.0, std: 0.05 };
        Items {
            table: EmbeddingConfig::new(self.items, WIDTH).with_initializer(small).init(device),
        }
    }

    fn users(&self) -> usize {
        self.train.len()
    }

    fn user(&self, user: usize, round: usize) -> User {
        let ratings = self.ratings_of(user, round);
        User::new(ratings.iter().map(|rating| rating.item), ratings.len())
    }

    fn train(&self, model: Items, local: &Local) -> Items {
        let ratings = self.ratings_of(local.user, local.round);
        let device = &local.device;
        // The user's table has only the rows that it read.
        let places: Vec<usize> =
            ratings.iter().flat_map(|rating| local.held.slice(rating.item)).collect();
        let values = model.values();
        let rows: Vec<&[f32]> =
            places.iter().map(|place| &values[place * WIDTH..][..WIDTH]).collect();
        let taste = Tensor::<1>::from_floats(taste(&rows, &ratings), device).reshape([WIDTH, 1]);
        local.fit(model, |model, batch| {
            let items: Vec<i32> = batch.iter().map(|&at| places[at] as i32).collect();
            let targets: Vec<f32> = batch.iter().map(|&at| ratings[at].value).collect();
            let rows = model.table.weight.val().select(0, Tensor::from_ints(&items[..], device));
            let guesses = rows.matmul(taste.clone()).flatten(0, 1);
            let errors = guesses - Tensor::<1>::from_floats(&targets[..], device);
            errors.square().sum()
        })
    }

    fn evaluate(&self, model: &Items, _: &Device) -> Metrics {
        let values = model.values();
        let row = |rating: &Rating| &values[rating.item * WIDTH..][..WIDTH];
        let mut error = 0.0;
        let mut error_of_mean = 0.0;
        let mut count = 0.0;
        for (train, test) in self.train.iter().zip(&self.test) {
            let taste = taste(&train.iter().map(row).collect::<Vec<_>>(), train);
            for rating in test {
                let guess: f32 = row(rating).iter().zip(taste).map(|(a, b)| a * b).sum();
                error += f64::from(guess - rating.value).powi(2);
                error_of_mean += f64::from(rating.value).powi(2);
                count += 1.0;
            }
        }
        Metrics::default()
            .with("rmse", (error / count).sqrt())
            .with("rmse_of_mean", (error_of_mean / count).sqrt())
    }
}

#[derive(clap::Args)]
struct Flags {
    /// A CSV file of user, item and rating [default: generated ratings]
    #[arg(long)]
    ratings: Option<PathBuf>,
}

fn recommender(flags: &Flags, setup: &mut Setup) -> anyhow::Result<Recommender> {
    let mut rng = ChaCha8Rng::seed_from_u64(setup.settings.seed);
    let ratings = match &flags.ratings {
        Some(path) => Ratings::load(path)?,
        None => Ratings::generated(2000, 16_384, setup.settings.seed)?,
    };
    Recommender::new(ratings, &mut rng)
}

fn main() -> ExitCode {
    let lab = Lab::new(recommender).defaults(|settings| {
        settings.rounds = 60;
        settings.eval_every = 20;
        settings.cohort = 50;
        settings.learning_rate = 0.05;
        settings.batch_size = 512;
    });
    lab.main()
}
