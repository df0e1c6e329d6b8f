//! A database's replies to the coordinator.

use std::collections::BTreeMap;
use std::sync::Arc;

use pruw_protocol::devices::Roster;
use pruw_protocol::wire::{Check, Commit, Install, Propose, Reply, Request};
use pruw_protocol::{Message, Refusal, Symbols};

use crate::dense;
use crate::devices;
use crate::policy::forbidden;
use crate::record::{Entry, Record, Snapshot};
use crate::state::State;
use crate::{challenge, dealing, relay};
use crate::{opening, vouchers};

pub(super) fn handle(
    state: &mut State,
    request: Request,
    body: &Arc<Symbols>,
) -> Result<Message, Refusal> {
    let reply = match request {
        Request::Claim(epoch) => {
            state.acceptor.check_epoch(epoch)?;
            state.record(Record::Promised(epoch))?;
            Reply::Status(state.status())
        }
        Request::Install(request) => install(state, request, body)?,
        Request::Propose(Propose { at, epoch, decision }) => {
            state.acceptor.check_epoch(epoch)?;
            state.shards_at(at)?;
            state.writes_of(&decision)?;
            vouchers::check_decision(state, at, &decision)?;
            state.record(Record::Accepted { step: at.step, epoch, decision })?;
            Reply::Done
        }
        Request::Commit(request) => commit(state, request)?,
        Request::Recall(at) => {
            state.shards_of(at.model)?;
            let forgotten = Refusal::Stale { asked: at.step, at: state.acceptor.step };
            Reply::Decision(state.acceptor.history.get(&at.step).ok_or(forgotten)?.clone())
        }
        Request::Fetch(at) => {
            return Ok(Message::new(&Reply::Symbols, state.shards_at(at)?.lasting.clone()));
        }
        Request::Check(Check { at, mut writes }) => {
            state.shards_at(at)?;
            writes.retain(|write| !state.staging.writes.contains_key(write));
            Reply::Missing(writes)
        }
        Request::Challenge(request) => Reply::Witnesses(challenge::answer(state, request)?),
        Request::Teams(at, teams) => devices::fix_teams(state, at, &teams).map(|()| Reply::Done)?,
        Request::PublicKey => Reply::PublicKey(state.pair_keys.get()?.public),
        Request::Sum(kind, request) => return relay::sums(state, kind, &request),
        Request::Open(request) => Reply::Opened(opening::answer(state, &request)?),
        Request::Vouch(at, claim) => Reply::Vouchers(vouchers::vouch(state, at, &claim)?),
        Request::GiveKeys(request) => Reply::Keys(dealing::give(state, request)?),
        Request::TakeKeys(request) => {
            dealing::take(state, request)?;
            Reply::Done
        }
        Request::StageDense(kind, request) => {
            dense::stage(state, kind, request, body)?;
            Reply::Done
        }
        _ => return Err(Refusal::Forbidden),
    };
    Ok(Message::bare(&reply))
}

fn install(state: &mut State, request: Install, shard: &Arc<Symbols>) -> Result<Reply, Refusal> {
    let Install { epoch, database, step, manifest, proof } = request;
    state.acceptor.check_epoch(epoch)?;
    let mut snapshot = Snapshot {
        database,
        manifest,
        step,
        promised: epoch,
        history: BTreeMap::new(),
        scratch: Vec::new(),
        keyrings: Vec::new(),
        roster: Roster::default(),
        orders: state.signed_orders.clone(),
    };
    let catalog = state.admit(&snapshot, shard.clone())?.catalog;
    if let Some(policy) = &state.policy {
        policy.check_model(&catalog)?;
    }
    let is_same_model = state.shards().is_ok_and(|held| held.catalog.digest() == catalog.digest());
    if is_same_model && state.acceptor.step == step && state.shards()?.lasting == *shard {
        return Ok(Reply::Done);
    }
    // A shard that is wrong, or behind as from a backup, gives way to a rebuilt one.
    let is_rebuilt = is_same_model && state.acceptor.step <= step;
    if state.status().has_begun() && !is_rebuilt {
        return Err(Refusal::Occupied);
    }
    if state.status().has_begun() && state.policy.is_some() {
        return Err(forbidden(
            "a shard is replaced only after its operator has started the server on an empty folder",
        ));
    }
    if state.policy.is_some()
        && catalog.needs_seeded_writes()
        && (step > 0 || !shard.bytes().is_empty())
    {
        vouchers::check_repair(state, &catalog, &proof)?;
    }
    if is_same_model {
        snapshot.keyrings = state.keyrings.values().cloned().collect();
        snapshot.roster = state.roster.clone();
    }
    let record = Record::Snapshot(snapshot.into());
    state.record_all(vec![Entry { record, body: shard.clone() }])?;
    if state.is_durable() {
        let bytes = shard.bytes().len();
        tracing::info!(database, step, bytes, "installed a shard");
    }
    Ok(Reply::Done)
}

fn commit(state: &mut State, Commit { at, decision, settled }: Commit) -> Result<Reply, Refusal> {
    // A coordinator whose reply was lost sends the same commit again.
    if at.step < state.acceptor.step {
        state.shards_of(at.model)?;
        let applied = state.acceptor.history.get(&at.step);
        if applied.is_some_and(|applied| applied.hash() != decision.hash()) {
            return Err(Refusal::Conflict);
        }
        return Ok(Reply::Done);
    }
    state.shards_at(at)?;
    state.writes_of(&decision)?;
    vouchers::check_decision(state, at, &decision)?;
    state.record(Record::Committed { step: at.step, decision, settled })?;
    state.compact();
    Ok(Reply::Done)
}
