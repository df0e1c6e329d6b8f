//! Checking that what is sketched or summed is of whole teams.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use pruw_protocol::{Id, Receipt, Refusal, Teams};

use crate::policy::{forbidden, rules_of};
use crate::state::State;

/// Fails unless `writes` are those of one whole team.
pub(super) fn check_team(state: &State, writes: &[Receipt]) -> Result<(), Refusal> {
    if whole_teams(state, writes)?.0.len() > 1 {
        Err(forbidden("a sketch is of one team"))
    } else {
        Ok(())
    }
}

/// Fails unless `writes` are those of whole teams with enough users, and keep each sketched team together.
pub(super) fn check_list(state: &State, writes: &[Receipt]) -> Result<(), Refusal> {
    let least = rules_of(&state.shards()?.catalog)?.min_writers;
    if whole_teams(state, writes)?.1.values().any(|users| users.len() < least) {
        return Err(forbidden(format!("a sum must be of at least {least} users")));
    }
    let listed: HashSet<Id> = writes.iter().map(|receipt| receipt.write).collect();
    for team in state.staging.sketched.iter().flat_map(|(_, teams)| teams) {
        if (1..team.len()).contains(&team.iter().filter(|write| listed.contains(write)).count()) {
            return Err(forbidden(
                "writes that were sketched together are summed or dropped together",
            ));
        }
    }
    Ok(())
}

type UsersByTable = BTreeMap<u8, BTreeSet<u32>>;

/// The teams and the users of those `writes` that the database holds, if they make whole teams in each table.
fn whole_teams(
    state: &State,
    writes: &[Receipt],
) -> Result<(BTreeSet<usize>, UsersByTable), Refusal> {
    let catalog = &state.shards()?.catalog;
    let mut by_table = UsersByTable::new();
    let mut terms = None;
    for receipt in writes {
        let Some(write) = state.staging.writes.get(&receipt.write) else { continue };
        let (spec, _) = catalog.table(write.table.into()).map_err(Refusal::malformed)?;
        if receipt.holders != spec.layout.writers(write.absent) {
            return Err(forbidden("a write is listed with other holders than it has"));
        }
        // Otherwise the coordinator could give a victim's teammates a learning rate of zero.
        if *terms.get_or_insert(write.terms) != write.terms {
            return Err(forbidden("writes are summed only if their users had the same settings"));
        }
        if !by_table.entry(write.table).or_default().insert(write.user) {
            return Err(forbidden("a user has one write to a table"));
        }
    }
    let mut teams = BTreeSet::new();
    for users in by_table.values() {
        for &user in users {
            let (team, members) = team_of(state, user)?;
            if !members.iter().all(|mate| users.contains(mate)) {
                return Err(forbidden("writes are summed only in whole teams"));
            }
            teams.insert(team);
        }
    }
    Ok((teams, by_table))
}

/// The number of a `user`'s team, and those of it who must all write.
fn team_of(state: &State, user: u32) -> Result<(usize, Vec<u32>), Refusal> {
    let rules = rules_of(&state.shards()?.catalog)?;
    if let Some(users) = rules.users {
        let teams = Teams::new(users, rules.team_size);
        let team = teams.of(user as usize);
        return Ok((team, teams.members(team).map(|mate| mate as u32).collect()));
    }
    let team = state
        .roster
        .team_of(user)
        .ok_or_else(|| forbidden(format!("device {user} has no team")))?;
    let members = state.orders.remaining(&state.roster.teams()[team]);
    Ok((
        team,
        members.ok_or_else(|| forbidden(format!("too few remain of the team of device {user}")))?,
    ))
}
