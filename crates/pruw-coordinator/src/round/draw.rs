//! Who takes part in a round.

use pruw_model::{Purpose, Settings, seeds};
use pruw_plan::DatabaseSet;
use rand::RngExt;
use rand::seq::index;

use crate::teams;

/// The users of `round`, ascending. Under differential privacy, the account draws them instead.
pub fn cohort(settings: &Settings, users: usize, round: usize) -> Vec<usize> {
    whole_teams(settings, Purpose::Cohort, settings.cohort, users, round)
}

/// The users who evaluate after `round`, ascending.
pub(crate) fn evaluators(settings: &Settings, users: usize, round: usize) -> Vec<usize> {
    whole_teams(settings, Purpose::Evaluators, settings.evaluate_users.min(users), users, round)
}

fn whole_teams(
    settings: &Settings,
    purpose: Purpose,
    count: usize,
    users: usize,
    round: usize,
) -> Vec<usize> {
    let mut rng = seeds::stream(settings.seed, purpose, round, 0);
    let size = settings.team_size;
    let mut drawn = index::sample(&mut rng, users / size, count / size).into_vec();
    drawn.sort_unstable();
    teams::members(drawn, size)
}

/// The simulated databases that are out in `round`.
pub(crate) fn outage(settings: &Settings, round: usize) -> DatabaseSet {
    let mut rng = seeds::stream(settings.seed, Purpose::Outage, round, 0);
    let count =
        settings.outage_rate as usize + usize::from(rng.random_bool(settings.outage_rate.fract()));
    index::sample(&mut rng, settings.capacities.databases(), count).into_iter().collect()
}
