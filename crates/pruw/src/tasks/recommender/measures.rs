//! Measuring a recommender on the held-out ratings, beside its baselines.

use pruw_datasets::{Feedback, Rating};
use pruw_model::Metrics;
use rayon::prelude::*;

use super::clicks::Ranker;
use super::options::RecommenderOptions;
use super::ranking::Ranking;
use super::split::Split;
use super::{central, clicks, taste};
use crate::{UserMeasures, UserSums};

/// Ranking all items for all users would take too long beyond so many products. Fewer users do then.
const MOST_RANKING_WORK: usize = 1 << 35;
const LEAST_RANKED_USERS: usize = 50;

/// Adds how well the `table` of items does, for users with these `tastes`, to the `metrics`.
pub(super) fn of_model(
    metrics: Metrics,
    table: &[f32],
    tastes: &[Vec<f32>],
    split: &Split,
    options: &RecommenderOptions,
) -> Metrics {
    let dimension = options.dimension;
    if options.feedback == Feedback::Explicit {
        let guess = |rating: &Rating| {
            taste::score(&table[rating.item * dimension..][..dimension], &tastes[rating.user])
        };
        return metrics.with("rmse", split.scale.rmse(split.test.iter().flatten(), guess));
    }
    let Ranking { hit_rate, ndcg } = ranking_by(table, split, options);
    metrics.with("hit_rate_at_10", hit_rate).with("ndcg_at_10", ndcg)
}

/// What users measure themselves. To rank all items, a user has to read them all.
pub(super) fn of_users(split: &Split, feedback: Feedback) -> UserMeasures {
    let none = UserMeasures::default();
    match feedback {
        Feedback::Explicit => {
            none.root_mean("rmse").visits(split.test.iter().map(Vec::len).max().unwrap_or(0))
        }
        Feedback::Implicit => none.mean("hit_rate_at_10").mean("ndcg_at_10").visits(split.items),
    }
}

/// One user's sums, from the `rows` of its held-out items, or of all items for implicit feedback.
pub(super) fn of_one_user(
    user: usize,
    rows: &[f32],
    taste: &[f32],
    split: &Split,
    feedback: Feedback,
) -> UserSums {
    let held_out = &split.test[user];
    let sums = UserSums::new(held_out.len());
    if feedback == Feedback::Explicit {
        let scores = rows.chunks(taste.len()).map(|row| taste::score(row, taste));
        let errors =
            scores.zip(held_out).map(|(score, rating)| split.scale.squared_error(score, rating));
        return sums.with("rmse", errors.sum());
    }
    let own = &split.train[user];
    let scores = Ranker::new(rows, taste.len()).scores(own);
    let Ranking { hit_rate, ndcg } = Ranking::of(scores.into_iter(), own, held_out);
    sums.with_count("hit_rate_at_10", hit_rate, 1).with_count("ndcg_at_10", ndcg, 1)
}

/// What can be had without federated training.
pub(super) fn baselines(split: &Split, options: &RecommenderOptions) -> Metrics {
    let mut sums = vec![0.0; split.items];
    let mut counts = vec![0.0f32; split.items];
    for rating in split.train.iter().flatten() {
        sums[rating.item] += rating.value;
        counts[rating.item] += 1.0;
    }
    if options.feedback == Feedback::Implicit {
        let Ranking { hit_rate, ndcg } = mean_ranking(split, options, |_| counts.iter().copied());
        let popular = Metrics::default()
            .with_baseline("hit_rate_at_10_of_popular", hit_rate)
            .with_baseline("ndcg_at_10_of_popular", ndcg);
        if !has_central_baseline(split, options) {
            return popular;
        }
        let Ranking { hit_rate, ndcg } =
            ranking_by(&clicks::central::table(split, options.dimension), split, options);
        return popular
            .with_baseline("hit_rate_at_10_of_central", hit_rate)
            .with_baseline("ndcg_at_10_of_central", ndcg);
    }

    let user_means: Vec<f32> =
        split.train.iter().map(|own| taste::first(own, options)[0]).collect();
    let rmse =
        |guess: &dyn Fn(&Rating) -> f32| split.scale.rmse(split.test.iter().flatten(), guess);
    let item_mean = |rating: &Rating| sums[rating.item] / counts[rating.item].max(1.0);
    let means = Metrics::default()
        .with_baseline("rmse_of_mean", rmse(&|_| 0.0))
        .with_baseline("rmse_of_item_mean", rmse(&item_mean))
        .with_baseline("rmse_of_user_mean", rmse(&|rating| user_means[rating.user]));
    if !has_central_baseline(split, options) {
        return means;
    }
    means.with_baseline("rmse_of_central", central::rmse(split, options.dimension))
}

/// Whether all ratings are at hand, and few enough to be factorised in some seconds.
pub(super) fn has_central_baseline(split: &Split, options: &RecommenderOptions) -> bool {
    let ratings: usize = split.train.iter().map(Vec::len).sum();
    split.generator.is_none() && ratings * options.dimension <= central::MOST_WORK
}

/// The users whose rankings are measured. They are spread evenly over those with held-out items.
pub(super) fn ranked_users(split: &Split, options: &RecommenderOptions) -> Vec<usize> {
    let tested: Vec<usize> = (0..split.test.len()).filter(|&u| !split.test[u].is_empty()).collect();
    let most = (MOST_RANKING_WORK / (split.items * options.dimension)).max(LEAST_RANKED_USERS);
    tested.iter().copied().step_by(tested.len().div_ceil(most).max(1)).collect()
}

fn ranking_by(table: &[f32], split: &Split, options: &RecommenderOptions) -> Ranking {
    let ranker = Ranker::new(table, options.dimension);
    mean_ranking(split, options, |user| ranker.scores(&split.train[user]).into_iter())
}

fn mean_ranking<S: Iterator<Item = f32>>(
    split: &Split,
    options: &RecommenderOptions,
    scores_of: impl Fn(usize) -> S + Sync,
) -> Ranking {
    let rank = |user: usize| Ranking::of(scores_of(user), &split.train[user], &split.test[user]);
    let all: Vec<Ranking> = ranked_users(split, options).into_par_iter().map(rank).collect();
    Ranking::mean(&all)
}
