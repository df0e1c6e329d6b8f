//! Proof that a quorum of databases was told the same.
//!
//! Tags for different seeds would give a write away, and so would shards that have taken different lists.
//! So each database vouches for one seed and one list in a step. Its voucher for another database is a MAC
//! under their pair's key, which the coordinator carries and cannot make.

use std::collections::BTreeSet;

use pruw_plan::MAX_DATABASES;
use pruw_protocol::Catalog;
use pruw_protocol::wire::{Claim, Decision, Hash, ModelStep, Proof, hash_of};
use pruw_protocol::{Id, Refusal};

use crate::dense;
use crate::keys::derive;
use crate::policy::forbidden;
use crate::record::Record;
use crate::relay::fix_list;
use crate::state::State;

/// Binds the database to a `claim`, and gives its voucher for each database.
pub(super) fn vouch(state: &mut State, at: ModelStep, claim: &Claim) -> Result<Vec<Id>, Refusal> {
    let catalog = state.shards_at(at)?.catalog.clone();
    match claim {
        Claim::Challenge(seed) => match state.staging.closed {
            Some(earlier) if earlier != *seed => return Err(Refusal::Challenged),
            Some(_) => {}
            None => state.record(Record::Closed { step: at.step, seed: *seed })?,
        },
        Claim::List(writes) => drop(fix_list(state, at, writes)?),
        Claim::Installed(digest) | Claim::Begun(digest) if *digest != catalog.digest() => {
            return Err(Refusal::OtherPlan);
        }
        Claim::Begun(_) if at.step == 0 => return Err(Refusal::Empty),
        Claim::Installed(_) | Claim::Begun(_) => {}
    }
    // A database without a policy has no pinned keys, and asks for no proof either.
    if state.policy.is_none() {
        return Ok(Vec::new());
    }
    let statement = statement_of(at, claim);
    (0..catalog.databases()).map(|other| voucher(state, other, state.index, statement)).collect()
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
    // Any two such quorums share more than T databases.
    if 2 * givers(state, statement_of(at, claim), proof)?
        > catalog.databases() + catalog.collusion()
    {
        return Ok(());
    }
    Err(forbidden("too few databases have vouched for it"))
}

fn statement_of(at: ModelStep, claim: &Claim) -> Hash {
    match claim {
        Claim::Challenge(_) | Claim::List(_) => hash_of(&(at, claim)),
        Claim::Installed(_) | Claim::Begun(_) => hash_of(claim),
    }
}

/// How many databases have a right voucher for the `statement` in the `proof`.
fn givers(state: &mut State, statement: Hash, proof: &Proof) -> Result<usize, Refusal> {
    let mut givers = BTreeSet::new();
    for (giver, vouchers) in proof.iter().take(MAX_DATABASES) {
        // Hashes are compared, so that the time taken says nothing of the voucher.
        let expected = hash_of(&voucher(state, *giver, *giver, statement)?);
        if vouchers.get(state.index).map(hash_of) == Some(expected) {
            givers.insert(giver);
        }
    }
    Ok(givers.len())
}

/// Fails unless the database may take a shard that the coordinator has made, and that it cannot check.
///
/// A model begins only once every database is set up. So if it has begun and this folder is empty, the
/// operator has emptied it.
pub(super) fn check_repair(
    state: &mut State,
    catalog: &Catalog,
    proof: &Proof,
) -> Result<(), Refusal> {
    let begun = hash_of(&Claim::Begun(catalog.digest()));
    if state.shards().is_err() && givers(state, begun, proof)? > catalog.collusion() {
        return Ok(());
    }
    Err(forbidden(
        "a whole shard is taken only into an empty folder, to repair a model that others hold",
    ))
}

/// Under a policy, fails if `decision` would add users' writes to the shard without a veil or a quorum, or
/// would let databases' shards part unnoticed.
pub(super) fn check_decision(
    state: &mut State,
    at: ModelStep,
    decision: &Decision,
) -> Result<(), Refusal> {
    dense::check_decision(state, decision)?;
    let catalog = state.shards()?.catalog.clone();
    if state.policy.is_some() && catalog.needs_seeded_writes() {
        if at.step == 0
            && givers(state, hash_of(&Claim::Installed(catalog.digest())), &decision.proof)?
                < catalog.databases()
        {
            return Err(forbidden("a model begins only once every database is set up for it"));
        }
        if at.step > 0 && decision.parent.is_none() {
            return Err(forbidden("a decision must name the one before it"));
        }
    }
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
