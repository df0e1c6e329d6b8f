//! Who takes part in a round.

use pruw_model::{Job, Purpose, Settings, seeds};
use pruw_plan::DatabaseSet;
use rand::RngExt;
use rand::seq::index;

/// The users of `round`, ascending. Under differential privacy, the account draws them instead.
pub fn cohort(job: &Job, round: usize) -> Vec<usize> {
    whole_teams(job, Purpose::Cohort, job.settings.cohort, round)
}

/// The users who evaluate, ascending. They are the same each time, since two samples of users differ by more than two
/// good models do.
pub(crate) fn evaluators(job: &Job) -> Vec<usize> {
    whole_teams(job, Purpose::Evaluators, job.settings.evaluate_users, 0)
}

fn whole_teams(
    Job { teams, seeds, .. }: &Job,
    purpose: Purpose,
    users: usize,
    round: usize,
) -> Vec<usize> {
    let count = teams.drawn_for(users).min(teams.count());
    let mut drawn =
        index::sample(&mut seeds.stream(purpose, round, 0), teams.count(), count).into_vec();
    drawn.sort_unstable();
    drawn.into_iter().flat_map(|team| teams.members(team)).collect()
}

/// The simulated databases that are out in `round`.
pub(crate) fn outage(settings: &Settings, round: usize) -> DatabaseSet {
    let mut rng = seeds::stream(settings.seed, Purpose::Outage, round, 0);
    let count =
        settings.outage_rate as usize + usize::from(rng.random_bool(settings.outage_rate.fract()));
    index::sample(&mut rng, settings.capacities.databases(), count).into_iter().collect()
}
