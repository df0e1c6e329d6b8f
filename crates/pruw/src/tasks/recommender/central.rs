//! The baseline to aim at: a factorisation of the same size by someone who has all training ratings.
//!
//! It is fitted by coordinate descent, one trait at a time, which needs no learning rate.

use std::collections::HashMap;

use pruw_datasets::Rating;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::split::Split;
use super::taste::{BIAS_PRIOR, TRAIT_PRIOR};

/// It is left out if the training ratings times the dimension are more than this.
pub(super) const MOST_WORK: usize = 1 << 25;
const DECAYS: [f32; 6] = [0.02, 0.035, 0.05, 0.065, 0.085, 0.15];
const SWEEPS: usize = 12;
/// One training rating in so many serves to choose the decay.
const VALIDATION_STEP: usize = 10;

/// The held-out error, at the decay that does best on a part of the training ratings.
pub(super) fn rmse(split: &Split, dimension: usize) -> f64 {
    let all: Vec<Rating> = split.train.iter().flatten().copied().collect();
    let mut fitting = Vec::new();
    let mut validation = Vec::new();
    for (at, &rating) in all.iter().enumerate() {
        if at % VALIDATION_STEP == 1 { validation.push(rating) } else { fitting.push(rating) }
    }
    let error_at = |&decay: &f32| {
        let model = Factorisation::fit(&fitting, dimension, decay);
        (split.scale.rmse(&validation, |rating| model.guess(rating)), decay)
    };
    let errors: Vec<(f64, f32)> = DECAYS.par_iter().map(error_at).collect();
    let best = errors.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
    let (_, decay) = best.expect("there are decays");
    let model = Factorisation::fit(&all, dimension, decay);
    split.scale.rmse(split.test.iter().flatten(), |rating| model.guess(rating))
}

struct Factorisation {
    users: Side,
    items: Side,
}

/// The users, or the items. Only those with a rating have a place, since a table may be vast.
struct Side {
    places: HashMap<usize, u32>,
    /// For each rating, the place of its user or item.
    place_of_rating: Vec<u32>,
    counts: Vec<f32>,
    /// The biases come first, and then each trait, with a value for each place.
    values: Vec<Vec<f32>>,
}

impl Factorisation {
    fn fit(ratings: &[Rating], dimension: usize, decay: f32) -> Self {
        let mut users = Side::new(ratings.iter().map(|rating| rating.user), dimension);
        let mut items = Side::new(ratings.iter().map(|rating| rating.item), dimension);
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        for value in items.values[1..].iter_mut().flatten() {
            *value = rng.random_range(-0.2..0.2);
        }
        let mut errors: Vec<f32> = ratings.iter().map(|rating| rating.value).collect();
        for _ in 0..SWEEPS {
            for at in 0..dimension {
                users.improve(at, &items, &mut errors, decay);
                items.improve(at, &users, &mut errors, decay);
            }
        }
        Self { users, items }
    }

    fn guess(&self, rating: &Rating) -> f32 {
        let taste = self.users.vector_of(rating.user);
        super::taste::score(&self.items.vector_of(rating.item), &taste)
    }
}

impl Side {
    fn new(ids: impl Iterator<Item = usize>, dimension: usize) -> Self {
        let mut places = HashMap::new();
        let mut place_of_rating = Vec::new();
        let mut counts = Vec::new();
        for id in ids {
            let place = *places.entry(id).or_insert(counts.len() as u32);
            counts.resize(places.len(), 0.0);
            counts[place as usize] += 1.0;
            place_of_rating.push(place);
        }
        let values = vec![vec![0.0; counts.len()]; dimension];
        Self { places, place_of_rating, counts, values }
    }

    fn vector_of(&self, id: usize) -> Vec<f32> {
        let place = self.places.get(&id);
        self.values.iter().map(|all| place.map_or(0.0, |&place| all[place as usize])).collect()
    }

    /// Gives everyone the best value `at` one position while all else is fixed, and updates the `errors`.
    fn improve(&mut self, at: usize, other: &Self, errors: &mut [f32], decay: f32) {
        let factor_of = |&place: &u32| if at == 0 { 1.0 } else { other.values[at][place as usize] };
        let factors: Vec<f32> = other.place_of_rating.iter().map(factor_of).collect();
        let mut slopes = Vec::new();
        let mut curvatures = Vec::new();
        for (value, count) in self.values[at].iter().zip(&self.counts) {
            let penalty = if at == 0 { BIAS_PRIOR } else { decay * (count + TRAIT_PRIOR) };
            slopes.push(-penalty * value);
            curvatures.push(penalty);
        }
        for ((&place, factor), error) in self.place_of_rating.iter().zip(&factors).zip(&*errors) {
            slopes[place as usize] += factor * error;
            curvatures[place as usize] += factor * factor;
        }

        let steps: Vec<f32> = slopes.iter().zip(&curvatures).map(|(s, c)| s / c).collect();
        for (value, step) in self.values[at].iter_mut().zip(&steps) {
            *value += step;
        }
        for ((&place, factor), error) in self.place_of_rating.iter().zip(&factors).zip(errors) {
            *error -= factor * steps[place as usize];
        }
    }
}
