//! What a database keeps about devices: their teams, and the registrar's orders.

use pruw_protocol::Refusal;
use pruw_protocol::devices::{Orders, Signed};
use pruw_protocol::wire::{ModelStep, Reply};

use crate::policy::{forbidden, rules_of};
use crate::record::Record;
use crate::state::State;

/// Records those of the `teams` that are new. Whatever is sketched or summed later must keep to them.
pub(super) fn fix_teams(
    state: &mut State,
    at: ModelStep,
    teams: &[Vec<u32>],
) -> Result<(), Refusal> {
    let catalog = &state.shards_at(at)?.catalog;
    if !catalog.is_for_devices() {
        return Err(forbidden("the model's teams are not of devices"));
    }
    let new = state
        .roster
        .new_among(teams)
        .map_err(|device| forbidden(format!("device {device} has another team")))?;
    let least = rules_of(catalog)?.team_size;
    if new.iter().any(|team| team.len() < least) {
        return Err(forbidden(format!("a team has at least {least} devices")));
    }
    if new.is_empty() { Ok(()) } else { state.record(Record::Teams(new)) }
}

/// Keeps the `signed` orders if they are the registrar's, and later than its own.
pub(super) fn take_orders(state: &mut State, signed: Signed<Orders>) -> Result<Reply, Refusal> {
    let registrar = state.policy.as_ref().and_then(|enforcer| enforcer.policy.registrar);
    let orders = registrar
        .and_then(|key| signed.open(&key))
        .ok_or_else(|| forbidden("the orders are not its registrar's"))?;
    if orders.count > state.orders.count {
        state.record(Record::Orders(signed))?;
    }
    Ok(Reply::Orders(state.orders.count, None))
}

/// The count of its orders, with those if that is above what the asker has `known`.
pub(super) fn tell_orders(state: &State, known: u64) -> Reply {
    let count = state.orders.count;
    Reply::Orders(count, state.signed_orders.as_ref().filter(|_| count > known).cloned())
}
