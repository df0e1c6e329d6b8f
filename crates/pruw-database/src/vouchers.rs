//! Proof that a quorum of databases was told the same.
//!
//! Tags for different seeds would give a write away, and so would shards that have taken different lists.
//! So each database vouches for one seed and one list in a step. Its voucher for another database is a MAC
//! under their pair's key, which the coordinator carries and cannot make.

use std::collections::BTreeSet;

use pruw_protocol::wire::{Claim, Decision, Hash, ModelStep, Proof, hash_of};
use pruw_protocol::{Id, Refusal};

use crate::keys::derive;
use crate::policy::forbidden;
use crate::record::Record;
use crate::relay::fix_list;
use crate::state::State;

/// Binds the database to a `claim`, and gives its voucher for each database.
pub(super) fn vouch(state: &mut State, at: ModelStep, claim: &Claim) -> Result<Vec<Id>, Refusal> {
    let databases = state.shards_at(at)?.catalog.databases();
    match claim {
        Claim::Challenge(seed) => match state.staging.closed {
            Some(earlier) if earlier != *seed => return Err(Refusal::Challenged),
            Some(_) => {}
            None => state.record(Record::Closed { step: at.step, seed: *seed })?,
        },
        Claim::List(writes) => drop(fix_list(state, at, writes)?),
    }
    // A database without a policy has no pinned keys, and asks for no proof either.
    if state.policy.is_none() {
        return Ok(Vec::new());
    }
    let statement = hash_of(&(at, claim));
    (0..databases).map(|other| voucher(state, other, state.index, statement)).collect()
}

/// The voucher that passes between this database and the `other`, of which one is the `giver`.
fn voucher(state: &mut State, other: usize, giver: usize, statement: Hash) -> Result<Id, Refusal> {
    let key = state.policy.as_ref().and_then(|enforcer| enforcer.policy.keys.get(other).copied());
    let key = key.ok_or_else(|| forbidden(format!("it pins no key of database {other}")))?;
    let mac =
        derive(&state.pair_keys.get()?.pair_key(other, key), &("pruw voucher", giver, statement));
    Ok(Id(*mac.first_chunk().expect("a hash is longer than an id")))
}

/// Under a policy, fails unless a quorum has vouched for the `claim`.
pub(super) fn check_proof(
    state: &mut State,
    at: ModelStep,
    claim: &Claim,
    proof: &Proof,
) -> Result<(), Refusal> {
    if state.policy.is_none() {
        return Ok(());
    }
    let catalog = state.shards_at(at)?.catalog.clone();
    let statement = hash_of(&(at, claim));
    let mut givers = BTreeSet::new();
    for (giver, vouchers) in proof.iter().take(catalog.databases()) {
        // Hashes are compared, so that the time taken says nothing of the voucher.
        let expected = hash_of(&voucher(state, *giver, *giver, statement)?);
        if vouchers.get(state.index).map(hash_of) == Some(expected) {
            givers.insert(giver);
        }
    }
    // Any two such quorums share more than T databases.
    if 2 * givers.len() > catalog.databases() + catalog.collusion() {
        return Ok(());
    }
    Err(forbidden("too few databases have vouched for it"))
}

/// Under a policy, fails if `decision` would add users' writes to the shard without a veil or a quorum.
pub(super) fn check_decision(
    state: &mut State,
    at: ModelStep,
    decision: &Decision,
) -> Result<(), Refusal> {
    let ids = state.staging.own_writes(&decision.writes, state.index)?;
    let tables: Vec<usize> = state.staging.alike(&ids).iter().map(|alike| alike.table).collect();
    if state.policy.is_none() || tables.is_empty() {
        return Ok(());
    }
    let veiled = decision.veil.as_ref().map_or(&[][..], |order| &order.tables);
    if !tables.iter().all(|&table| veiled.contains(&(table as u8))) {
        return Err(forbidden("users' writes are committed only under the veil"));
    }
    check_proof(state, at, &Claim::List(decision.writes.clone()), &decision.proof)
}
