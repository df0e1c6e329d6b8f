//! Which items a user visits in a round, and what each is to learn from the visit.
//!
//! A row changes by the weighted mean of its visitors' changes. So the weights are chosen such that,
//! over many rounds, the visits stand for all that a central factorisation would see.

use pruw_datasets::{Feedback, Rating};
use pruw_model::User;
use rand::rngs::ChaCha8Rng;
use rand::seq::{IndexedRandom, index};

/// With clicks, a drawn item weighs this much, and one of the user's own 1 on average.
pub(super) const DRAWN_WEIGHT: f32 = 0.125;
/// The tally counts whole numbers, so a weight of 1 is so many of its units.
const TALLY_UNITS: f32 = 8.0;
/// This fits the tally of the largest cohort.
const MOST_TALLY_UNITS: usize = 1000;

#[derive(Clone, Copy)]
pub(crate) struct Visit {
    pub(super) item: usize,
    /// The score to aim at, or 1 for a click. An item that was drawn at random has none.
    pub(super) target: Option<f32>,
    /// So many ratings does the visit stand for.
    pub(super) weight: f32,
}

pub(super) struct Visits {
    pub(super) all: Vec<Visit>,
    /// This share of the user's ratings is among them.
    pub(super) share: f32,
    /// Whether its own visits teach anything. A lone click has no company.
    is_telling: bool,
}

impl Visit {
    pub(super) fn tally_weight(&self) -> usize {
        ((self.weight * TALLY_UNITS).round() as usize).clamp(1, MOST_TALLY_UNITS)
    }
}

impl Visits {
    /// What the user asks the engine for.
    pub(super) fn user(&self) -> User {
        let weighted = self.all.iter().map(|visit| (visit.item, visit.tally_weight()));
        let unrated = self.all.iter().filter(|visit| visit.target.is_none() || !self.is_telling);
        let unrated = unrated.map(|visit| visit.item);
        User::weighted(weighted, self.all.len()).without_data_in(unrated)
    }

    /// Up to `most` visits of a user with these `ratings`, to a table of so many `items`.
    pub(super) fn draw(
        ratings: &[Rating],
        items: usize,
        most: usize,
        feedback: Feedback,
        rng: &mut ChaCha8Rng,
    ) -> Self {
        if ratings.is_empty() {
            return Self { all: Vec::new(), share: 0.0, is_telling: false };
        }
        let quarters = if feedback == Feedback::Explicit { 3 } else { 2 };
        let own = (most * quarters).div_ceil(4).min(ratings.len());
        let share = own as f32 / ratings.len() as f32;
        let mut all = Vec::new();
        for &Rating { item, value, .. } in ratings.sample(rng, own) {
            all.push(match feedback {
                Feedback::Explicit => Visit { item, target: Some(value), weight: 1.0 / share },
                Feedback::Implicit => Visit { item, target: Some(1.0), weight: value },
            });
        }

        let unrated = items - ratings.len();
        let others = (most - own).min(unrated);
        let weight = if feedback == Feedback::Explicit { 1.0 } else { DRAWN_WEIGHT };
        for rank in index::sample(rng, unrated, others) {
            all.push(Visit { item: unrated_item(ratings, rank), target: None, weight });
        }
        Self { all, share, is_telling: feedback == Feedback::Explicit || own > 1 && others > 0 }
    }
}

/// The item of this `rank` among those that the ascending `ratings` leave out.
fn unrated_item(ratings: &[Rating], rank: usize) -> usize {
    let mut item = rank;
    loop {
        let rated_so_far = ratings.partition_point(|rating| rating.item <= item);
        if item == rank + rated_so_far {
            return item;
        }
        item = rank + rated_so_far;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn visits_are_distinct_and_drawn_items_are_never_the_users_own() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for _ in 0..300 {
            let items = rng.random_range(1..40);
            let most = rng.random_range(2..50);
            let density = rng.random::<f64>();
            let own: BTreeSet<usize> = (0..items).filter(|_| rng.random_bool(density)).collect();
            let ratings =
                Vec::from_iter(own.iter().map(|&item| Rating { user: 0, item, value: 1.0 }));
            let visits = Visits::draw(&ratings, items, most, Feedback::Explicit, &mut rng).all;

            let visited = BTreeSet::from_iter(visits.iter().map(|visit| visit.item));
            assert!(visited.len() == visits.len() && visits.len() <= most);
            let mut own_weight = 0.0;
            for visit in &visits {
                assert!(visit.item < items);
                assert_eq!(visit.target.is_some(), own.contains(&visit.item));
                own_weight += if own.contains(&visit.item) { visit.weight } else { 0.0 };
            }
            assert!((own_weight - own.len() as f32).abs() < 1e-3);
        }
    }
}
