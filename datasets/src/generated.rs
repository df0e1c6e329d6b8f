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

impl Ratings {
    /// One to five stars, about 100 for each user, though some give a few and some a thousand.
    /// Popularity falls with an item's rank, and the ranks are scattered over the table. A rating
    /// is the item's quality, the user's generosity, the match of four hidden traits, and noise.
    pub fn generated(users: usize, items: usize, seed: u64) -> Result<Self, DataError> {
        if !(1..=MAX_USERS).contains(&users) || !(1..=MAX_ITEMS).contains(&items) {
            return Err(DataError::Split(format!(
                "generated ratings have 1 to {MAX_USERS} users and 1 to {MAX_ITEMS} items"
            )));
        }
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let normals =
            |rng: &mut ChaCha8Rng| [(); 1 + TRAITS].map(|()| rng.sample::<f32, _>(StandardNormal));
        let of_item: Vec<_> = (0..items).map(|_| normals(&mut rng)).collect();
        let mut by_rank: Vec<usize> = (0..items).collect();
        by_rank.shuffle(&mut rng);

        let mut ratings = Vec::new();
        for user in 0..users {
            let likes = normals(&mut rng);
            let count =
                (4.2 + rng.sample::<f64, _>(StandardNormal)).exp().clamp(1.0, 2000.0) as usize;
            let rank =
                |_| (PLATEAU * ((1.0 + items as f64 / PLATEAU).powf(rng.random()) - 1.0)) as usize;
            let rated: BTreeSet<usize> =
                (0..count).map(rank).map(|rank| by_rank[rank.min(items - 1)]).collect();
            for item in rated {
                let fit: f32 = likes.iter().zip(of_item[item]).skip(1).map(|(a, b)| a * b).sum();
                let noise: f32 = rng.sample(StandardNormal);
                let stars =
                    3.5 + 0.45 * of_item[item][0] + 0.4 * likes[0] + 0.25 * fit + 0.7 * noise;
                ratings.push(Rating { user, item, value: stars.round().clamp(1.0, 5.0) });
            }
        }
        Ok(Self { users, items, ratings })
    }
}
