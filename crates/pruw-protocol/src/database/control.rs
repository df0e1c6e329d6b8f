//! A database's replies to the coordinator. In commits it is a Paxos acceptor.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::record::{Record, Snapshot};
use super::state::State;
use super::{challenge, relay};
use crate::wire::request::{Epoch, Reply, Request};
use crate::{Message, Refusal, Symbols};

pub(super) fn handle(
    state: &mut State,
    request: Request,
    body: &Arc<Symbols>,
) -> Result<Message, Refusal> {
    let reply = match request {
        Request::Claim { epoch } => {
            check_epoch(state, epoch)?;
            state.record(vec![(Record::Promised(epoch), Arc::default())])?;
            Reply::Status(state.status())
        }
        Request::Install { epoch, database, step, manifest } => {
            check_epoch(state, epoch)?;
            let (history, scratch) = (BTreeMap::new(), Vec::new());
            let snapshot = Snapshot { database, manifest, step, promised: epoch, history, scratch };
            let model = state.admit(&snapshot, body.clone())?.catalog.id;
            let is_same_model = state.held().is_ok_and(|held| held.catalog.id == model);
            let repeated = is_same_model && state.step == step && state.held()?.lasting == *body;
            // A shard that is wrong, or behind as from a backup, gives way to a rebuilt one.
            let replaceable = !state.status().has_begun() || (is_same_model && state.step <= step);
            if !repeated && !replaceable {
                return Err(Refusal::Occupied);
            }
            if !repeated {
                state.record(vec![(Record::Snapshot(snapshot.into()), body.clone())])?;
                if state.is_durable() {
                    tracing::info!(
                        database = state.index,
                        step,
                        bytes = body.bytes().len(),
                        "installed a shard"
                    );
                }
            }
            Reply::Done
        }
        Request::Propose { at, epoch, decision } => {
            check_epoch(state, epoch)?;
            state.held_at(at)?;
            state.writes_of(&decision)?;
            state.record(vec![(
                Record::Accepted { step: at.step, epoch, decision },
                Arc::default(),
            )])?;
            Reply::Done
        }
        Request::Commit { at, decision, .. } if at.step < state.step => {
            state.held_model(at)?;
            if state.history.get(&at.step).is_some_and(|applied| *applied != decision) {
                return Err(Refusal::Conflict);
            }
            Reply::Done
        }
        Request::Commit { at, decision, settled } => {
            state.held_at(at)?;
            let writes = state.writes_of(&decision)?.len();
            let record = Record::Committed { step: at.step, decision, settled };
            state.record(vec![(record, Arc::default())])?;
            if state.is_durable() {
                tracing::info!(database = state.index, step = state.step, writes, "committed");
            }
            state.compact();
            Reply::Done
        }
        Request::Recall { at } => {
            state.held_model(at)?;
            let forgotten = Refusal::Stale { asked: at.step, at: state.step };
            Reply::Decision(state.history.get(&at.step).ok_or(forgotten)?.clone())
        }
        Request::Fetch { at } => {
            return Ok(Message::new(&Reply::Symbols, state.held_at(at)?.lasting.clone()));
        }
        Request::Check { at, mut writes } => {
            state.held_at(at)?;
            writes.retain(|write| !state.staged.contains_key(write));
            Reply::Missing(writes)
        }
        Request::Challenge { at, seed, writes } => {
            Reply::Witnesses(challenge::answer(state, at, seed, writes)?)
        }
        Request::PadKey => Reply::PadKey(state.pad_keys.get()?.public),
        Request::Sum { epoch, opening } => {
            check_epoch(state, epoch)?;
            return Ok(Message::new(&Reply::Sums, relay::sums(state, &opening)?));
        }
        Request::StageDense { at, write } => {
            relay::stage_dense(state, at, write, body)?;
            Reply::Done
        }
        _ => return Err(Refusal::malformed("it is not a coordinator's request")),
    };
    Ok(Message::bare(&reply))
}

fn check_epoch(state: &State, epoch: Epoch) -> Result<(), Refusal> {
    if epoch < state.promised { Err(Refusal::Superseded) } else { Ok(()) }
}
