//! The baseline to aim at: the same model, by someone who has all training clicks.
//!
//! It knows each item's popularity, takes each user's step at once, and goes through all users many times.

use std::f32::consts::PI;

use pruw_datasets::Feedback;
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::step::{Step, bias_of};
use crate::tasks::recommender::split::Split;
use crate::tasks::recommender::visits::Visits;

/// It takes about so many turns, in whole epochs.
const TURNS: usize = 50_000;
const LEAST_EPOCHS: usize = 8;
const MOST_EPOCHS: usize = 40;
const VISITS: usize = 48;
const FIRST_RATE: f32 = 0.5;

/// The rows of all items, end to end.
pub(crate) fn table(split: &Split, dimension: usize) -> Vec<f32> {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut table: Vec<f32> =
        (0..split.items * dimension).map(|_| rng.random_range(-0.17..0.17)).collect();
    let mut clicks = vec![0; split.items];
    for click in split.train.iter().flatten() {
        clicks[click.item] += 1;
    }
    for (row, clicks) in table.chunks_mut(dimension).zip(clicks) {
        row[0] = bias_of(clicks as f32 / split.train.len() as f32, split.items);
    }

    let mut users: Vec<usize> =
        (0..split.train.len()).filter(|&user| !split.train[user].is_empty()).collect();
    let epochs = (TURNS / users.len()).clamp(LEAST_EPOCHS, MOST_EPOCHS);
    for epoch in 0..epochs {
        users.shuffle(&mut rng);
        for (done, &user) in users.iter().enumerate() {
            let progress = (epoch as f32 + done as f32 / users.len() as f32) / epochs as f32;
            let rate = FIRST_RATE * (1.0 + (PI * progress).cos()) / 2.0;
            let visits =
                Visits::draw(&split.train[user], split.items, VISITS, Feedback::Implicit, &mut rng)
                    .all;
            let rows: Vec<&[f32]> =
                visits.iter().map(|visit| &table[visit.item * dimension..][..dimension]).collect();
            for (visit, row) in visits.iter().zip(Step::new(&visits, &rows, rate).rows) {
                table[visit.item * dimension..][1..dimension].copy_from_slice(&row[1..]);
            }
        }
    }
    table
}
