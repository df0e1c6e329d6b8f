//! A user's own vector, which has its bias and then its liking of each trait. It never travels.

use pruw_datasets::Rating;

use super::options::RecommenderOptions;
use super::visits::Visits;

/// A bias is drawn towards zero as if by so many average ratings.
pub(super) const BIAS_PRIOR: f32 = 5.0;
/// Traits decay as if each user and item had so many more ratings, which matters for rare ones.
pub(super) const TRAIT_PRIOR: f32 = 100.0;
/// A fit starts from the last one, so a few passes are enough.
const PASSES: usize = 2;

/// What a user with this `taste` is expected to make of the item with this `row`.
pub(super) fn score(row: &[f32], taste: &[f32]) -> f32 {
    let fit: f32 = row[1..].iter().zip(&taste[1..]).map(|(has, likes)| has * likes).sum();
    row[0] + taste[0] + fit
}

/// The taste of a user who has not trained yet: its mean rating, and no likings.
pub(super) fn first(ratings: &[Rating], options: &RecommenderOptions) -> Vec<f32> {
    let mut taste = vec![0.0; options.dimension];
    let sum: f32 = ratings.iter().map(|rating| rating.value).sum();
    taste[0] = sum / (ratings.len() as f32 + BIAS_PRIOR);
    taste
}

/// One visit that has a score to aim at.
struct Sample<'a> {
    row: &'a [f32],
    weight: f32,
    error: f32,
}

/// Moves `taste` towards the one that best explains the `visits` by their `rows`.
///
/// Small steps would leave both tastes and traits near zero, where neither pulls on the other. So this
/// solves the ridge regression, one value at a time.
pub(super) fn fit(
    taste: &mut [f32],
    visits: &Visits,
    rows: &[&[f32]],
    options: &RecommenderOptions,
) {
    let mut samples = Vec::new();
    for (visit, &row) in visits.all.iter().zip(rows) {
        if let Some(target) = visit.target {
            samples.push(Sample { row, weight: visit.weight, error: target - score(row, taste) });
        }
    }
    let total_weight: f32 = samples.iter().map(|sample| sample.weight).sum();
    let trait_penalty = options.decay * (total_weight + TRAIT_PRIOR);

    let mut best = taste.to_vec();
    for _ in 0..PASSES {
        for (at, value) in best.iter_mut().enumerate() {
            let penalty = if at == 0 { BIAS_PRIOR } else { trait_penalty };
            let factor = |sample: &Sample| if at == 0 { 1.0 } else { sample.row[at] };
            let mut slope = -penalty * *value;
            let mut curvature = penalty + f32::EPSILON;
            for sample in &samples {
                slope += sample.weight * factor(sample) * sample.error;
                curvature += sample.weight * factor(sample).powi(2);
            }
            let step = slope / curvature;
            *value += step;
            for sample in &mut samples {
                sample.error -= step * factor(sample);
            }
        }
    }
    for (value, best) in taste.iter_mut().zip(best) {
        *value += options.user_rate * visits.share * (best - *value);
    }
}
