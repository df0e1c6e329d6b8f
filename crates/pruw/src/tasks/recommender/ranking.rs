//! How well a ranking of all items finds a user's held-out ones.

use pruw_datasets::Rating;

/// A user is shown so many items.
const SHOWN: usize = 10;

/// Both are from 0 to 1, for one user or on average.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Ranking {
    /// Whether any held-out item is shown.
    pub(super) hit_rate: f64,
    /// The normalised discounted cumulative gain: hits count more the higher they are shown.
    pub(super) ndcg: f64,
}

impl Ranking {
    /// Shows the items of the best `scores`, but none that the user has in its `train` part.
    pub(super) fn of(scores: impl Iterator<Item = f32>, train: &[Rating], test: &[Rating]) -> Self {
        let has =
            |ratings: &[Rating], item| ratings.binary_search_by_key(&item, |r| r.item).is_ok();
        let mut shown: Vec<(f32, usize)> = Vec::new();
        for (item, score) in scores.enumerate() {
            let is_high_enough = shown.len() < SHOWN || score > shown[SHOWN - 1].0;
            if is_high_enough && !has(train, item) {
                let place = shown.partition_point(|(better, _)| *better >= score);
                shown.insert(place, (score, item));
                shown.truncate(SHOWN);
            }
        }
        let gain_at = |place: usize| 1.0 / (place as f64 + 2.0).log2();
        let mut gain = 0.0;
        for (place, &(_, item)) in shown.iter().enumerate() {
            if has(test, item) {
                gain += gain_at(place);
            }
        }
        let best_gain: f64 = (0..test.len().min(SHOWN)).map(gain_at).sum();
        Self { hit_rate: f64::from(gain > 0.0), ndcg: gain / best_gain }
    }

    pub(super) fn mean(all: &[Self]) -> Self {
        let count = all.len() as f64;
        Self {
            hit_rate: all.iter().map(|one| one.hit_rate).sum::<f64>() / count,
            ndcg: all.iter().map(|one| one.ndcg).sum::<f64>() / count,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ranking_skips_training_items_and_discounts_lower_hits() {
        let ratings = |items: &[usize]| -> Vec<Rating> {
            items.iter().map(|&item| Rating { user: 0, item, value: 1.0 }).collect()
        };
        let rank = |test: &[usize]| {
            let descending = (0..30).map(|item| -(item as f32));
            Ranking::of(descending, &ratings(&[0, 2]), &ratings(test))
        };
        // The user is shown 1, and then 3 to 11.
        assert_eq!(rank(&[1, 3]), Ranking { hit_rate: 1.0, ndcg: 1.0 });
        assert_eq!(rank(&[4]), Ranking { hit_rate: 1.0, ndcg: 0.5 });
        assert_eq!(rank(&[11]).hit_rate, 1.0);
        assert_eq!(rank(&[12, 29]), Ranking::default());
    }
}
