//! Teams, and the least number of writers. Both keep a reader from taking sums apart.
//!
//! Each sum is one equation for whoever knows its users, and enough of them give every user away. Users
//! who are only ever summed together cannot be told apart, however long the run.

use std::collections::{HashMap, HashSet};

use pruw_model::Settings;

/// The users of these `teams`. A team is a run of consecutive users, so that most lie within one worker.
pub(crate) fn members(teams: impl IntoIterator<Item = usize>, team_size: usize) -> Vec<usize> {
    let mut users = Vec::new();
    for team in teams {
        users.extend(team * team_size..(team + 1) * team_size);
    }
    users
}

/// Adds to the users who are `left_out` all `writers` whose team is not whole.
pub(super) fn leave_out_broken(
    settings: &Settings,
    writers: &[usize],
    left_out: &mut HashSet<usize>,
) {
    let team_of = |user: usize| user / settings.team_size;
    let mut present: HashMap<usize, usize> = HashMap::new();
    for &user in writers.iter().filter(|user| !left_out.contains(user)) {
        *present.entry(team_of(user)).or_default() += 1;
    }
    for &user in writers {
        if present.get(&team_of(user)) != Some(&settings.team_size) {
            left_out.insert(user);
        }
    }
}
