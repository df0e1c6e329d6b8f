//! Simulated users who write well-formed random values.

use pruw_client::RowWrite;
use pruw_model::storage::Values;
use pruw_model::{Job, Purpose, seeds};
use rand::RngExt;

/// Exactly the given share of users are chosen, evenly spaced from a place that follows the seed.
fn is_chosen(job: &Job, user: usize) -> bool {
    let rate = job.settings.garbage_rate;
    let start: f64 = seeds::stream(job.settings.seed, Purpose::Garbage, 0, 0).random();
    (start + user as f64 * rate).fract() < rate
}

/// Replaces a `write` of `round` with garbage, if its user is such a one or the teammate of one.
pub(crate) fn spoil(job: &Job, round: usize, write: &mut RowWrite) {
    let team = job.teams.members(job.teams.of(write.user));
    let before = if write.user > team.start { write.user - 1 } else { team.end - 1 };
    let (author, sign) = match write.user {
        user if is_chosen(job, user) => (user, 1),
        _ if job.settings.garbage_pairs && is_chosen(job, before) => (before, -1),
        _ => return,
    };
    let mut rng = seeds::stream(job.settings.seed, Purpose::Garbage, round, author);
    let half = (job.settings.field.modulus() / 2) as i32;
    for delta in &mut write.deltas {
        match delta {
            Values::Fixed(values) => values.fill_with(|| sign * rng.random_range(-half..=half)),
            Values::Float(values) => values.fill_with(|| sign as f32 * rng.random_range(-1e3..1e3)),
        }
    }
    if let Some(counted) = &mut write.counted {
        counted.fill(true);
    }
}
