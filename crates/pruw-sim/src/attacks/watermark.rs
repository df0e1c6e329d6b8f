//! The attack of one who has the run's seed, on a single round's sums.
//!
//! A weight that barely moves is rounded to a whole unit only where its writer's dither is near an end. If
//! the dither follows the seed, it marks the row that each user wrote.

use pruw_field::dither;
use pruw_model::{Purpose, Seeds};
use rand::RngExt;

/// A sum beyond this is real training, in which one unit of rounding is lost.
const BARELY_MOVED: i32 = 2;

/// The row of `sums`, each of this `len`, that most bears the mark of `user` in `round` under `seeds`.
pub fn guess_by_watermark(
    sums: &[i32],
    len: usize,
    seeds: Seeds,
    round: usize,
    user: usize,
) -> usize {
    let seed = seeds.stream(Purpose::Rounding, round, user).random();
    let score = |row: &[i32]| {
        let mut sum = 0.0;
        let mut count = 0.0;
        for (at, &units) in
            row.iter().enumerate().filter(|(_, units)| (1..=BARELY_MOVED).contains(&units.abs()))
        {
            let dither = dither(seed, at as u32);
            let from_its_end = if units > 0 { 1.0 - dither } else { dither };
            // For another user's dither, this has a mean of zero and a variance of one.
            sum += -from_its_end.ln() - 1.0;
            count += 1.0;
        }
        sum / f64::max(count, 1.0).sqrt()
    };
    let scores = sums.chunks(len).map(score).enumerate();
    scores.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(row, _)| row)
}
