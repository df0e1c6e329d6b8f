//! Made-up ratings that are as awkward as real ones.

use std::collections::BTreeSet;

use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::{DataError, Rating, Ratings};

const MAX_USERS: usize = 1_000_000;
const MAX_ITEMS: usize = 20_000_000;
const TRAITS: usize = 4;
/// The most popular items are about equally so, up to this rank.
const PLATEAU: f64 = 20.0;

/// The items of made-up ratings, from which any user's can be drawn when they are needed.
pub struct RatingGenerator {
    seed: u64,
    /// Each item's quality, and then its traits.
    of_item: Vec<[f32; 1 + TRAITS]>,
    by_rank: Vec<usize>,
    /// How far drawing the items has taken the seed's first stream.
    after_items: u128,
}

fn normals(rng: &mut ChaCha8Rng) -> [f32; 1 + TRAITS] {
    [(); 1 + TRAITS].map(|()| rng.sample(StandardNormal))
}

impl RatingGenerator {
    /// Fails unless ratings can be made for so many `users` and `items`.
    pub fn check(users: usize, items: usize) -> Result<(), DataError> {
        if !(1..=MAX_USERS).contains(&users) || !(1..=MAX_ITEMS).contains(&items) {
            return Err(DataError::Split(format!(
                "generated ratings have 1 to {MAX_USERS} users and 1 to {MAX_ITEMS} items"
            )));
        }
        Ok(())
    }

    /// Draws so many `items`.
    pub fn new(items: usize, seed: u64) -> Result<Self, DataError> {
        Self::check(1, items)?;
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let of_item = (0..items).map(|_| normals(&mut rng)).collect();
        let mut by_rank: Vec<usize> = (0..items).collect();
        by_rank.shuffle(&mut rng);
        Ok(Self { seed, of_item, by_rank, after_items: rng.get_word_pos() })
    }

    /// The ratings of so many `users` at once, as [`Ratings::generated`] gives them.
    pub fn first_users(&self, users: usize) -> Result<Ratings, DataError> {
        let items = self.of_item.len();
        Self::check(users, items)?;
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_word_pos(self.after_items);
        let ratings = (0..users).flat_map(|user| self.draw(user, &mut rng)).collect();
        Ok(Ratings { users, items, ratings })
    }

    /// The ratings of one more `user`. They are of the same kind, and the same at every call.
    pub fn further_user(&self, user: usize) -> Vec<Rating> {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_stream(1 + user as u64);
        self.draw(user, &mut rng)
    }

    /// Implicit feedback from made-up `ratings`: users click on what they would give four stars or five.
    pub fn clicks(mut ratings: Vec<Rating>) -> Vec<Rating> {
        ratings.retain(|rating| rating.value >= 4.0);
        for rating in &mut ratings {
            rating.value = 1.0;
        }
        ratings
    }

    fn draw(&self, user: usize, rng: &mut ChaCha8Rng) -> Vec<Rating> {
        let items = self.of_item.len();
        let likes = normals(rng);
        let count = (4.2 + rng.sample::<f64, _>(StandardNormal)).exp().clamp(1.0, 2000.0) as usize;
        let mut rated = BTreeSet::new();
        for _ in 0..count {
            let rank = PLATEAU * ((1.0 + items as f64 / PLATEAU).powf(rng.random()) - 1.0);
            rated.insert(self.by_rank[(rank as usize).min(items - 1)]);
        }
        let mut ratings = Vec::new();
        for item in rated {
            let of_item = self.of_item[item];
            let fit: f32 = likes.iter().zip(of_item).skip(1).map(|(a, b)| a * b).sum();
            let noise: f32 = rng.sample(StandardNormal);
            let stars = 3.5 + 0.45 * of_item[0] + 0.4 * likes[0] + 0.25 * fit + 0.7 * noise;
            ratings.push(Rating { user, item, value: stars.round().clamp(1.0, 5.0) });
        }
        ratings
    }
}

impl Ratings {
    /// One to five stars, about 100 for each user, though some give a few and some a thousand.
    /// Popularity falls with an item's rank, and the ranks are scattered over the table. A rating
    /// is the item's quality, the user's generosity, the match of four hidden traits, and noise.
    pub fn generated(users: usize, items: usize, seed: u64) -> Result<Self, DataError> {
        RatingGenerator::check(users, items)?;
        RatingGenerator::new(items, seed)?.first_users(users)
    }
}
