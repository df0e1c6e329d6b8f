//! The database as its callers see it: batches of messages go in, and replies come out.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard};

use pruw_protocol::Catalog;
use pruw_protocol::devices::Orders;
use pruw_protocol::wire::Status;
use pruw_protocol::wire::{Read, Reply, Request};
use pruw_protocol::{Id, Message, Refusal};

use crate::devices;
use crate::keys::PairKeys;
use crate::policy::{Enforcer, Policy};
use crate::serving::{Serving, lock};
use crate::state::State;
use crate::visits::{Sight, Visits};
use crate::{Journal, Limits, control};

/// What the sender of a request may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Reads, and leaves nothing behind.
    Reader,
    /// Reads and stages.
    User,
    /// Asks for the status and the manifest, and passes on the registrar's orders. The calls that it forwards have their users' roles.
    Gateway,
    /// The coordinator also sets up, commits and fetches whole shards.
    Coordinator,
}

/// The public facts about a database's shard.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Holding {
    /// The model's id, which is the same on all its databases.
    pub model: Id,
    /// The number of commits applied.
    pub step: u64,
    /// The note of the last one. It is empty after a repair.
    pub note: Vec<u8>,
    /// The number of users' writes that wait for the next one.
    pub staged_writes: usize,
}

/// One party's shard and its part in commits.
pub struct Database {
    index: usize,
    /// Whoever needs both locks takes this one first.
    state: Mutex<State>,
    serving: Arc<Mutex<Serving>>,
}

impl Database {
    /// An empty database that keeps nothing on disk.
    pub fn in_memory(index: usize, limits: Limits) -> Self {
        Self::of(State::new(index, limits))
    }

    /// The database that wrote `records` to `journal`, with every recorded commit applied.
    pub fn recover(
        index: usize,
        limits: Limits,
        records: Vec<Message>,
        journal: Box<dyn Journal>,
    ) -> Result<Self, Refusal> {
        State::recover(index, limits, records, journal).map(Self::of)
    }

    /// Has it hold the coordinator and users to this `policy`. Its `secret` is that of its pinned key.
    pub fn enforcing(self, policy: Policy, secret: [u8; 32]) -> Self {
        let mut state = self.state();
        state.pair_keys = PairKeys::with_secret(self.index, secret);
        state.policy = Some(Enforcer::new(policy));
        let signed = state.signed_orders.take();
        state.adopt_orders(signed);
        drop(state);
        self
    }

    fn of(state: State) -> Self {
        Self { index: state.index, serving: state.serving.clone(), state: Mutex::new(state) }
    }

    /// The number of commits applied, or `None` while it holds no model.
    pub fn step(&self) -> Option<u64> {
        let status = lock(&self.serving).status.clone();
        status.model.map(|_| status.step)
    }

    /// What it holds, unless that is nothing or a set-up that was cut short.
    pub fn holding(&self) -> Option<Holding> {
        let Serving { ref status, staged_writes, .. } = *lock(&self.serving);
        let model = status.model.filter(|_| status.has_begun())?;
        Some(Holding { model, step: status.step, note: status.note.clone(), staged_writes })
    }

    /// The registrar's latest orders that have reached it.
    pub fn orders(&self) -> Arc<Orders> {
        lock(&self.serving).orders.clone()
    }

    /// [`Database::handle_from`], with all senders counted as one.
    pub fn handle(&self, role: Role, messages: &[Message]) -> Vec<Message> {
        self.handle_from(Id::default(), role, messages)
    }

    /// Replies to each of `messages`. Its reads share one pass over the shard, and its staged
    /// writes one write to the journal. Each `sender` has its own limits.
    pub fn handle_from(&self, sender: Id, role: Role, messages: &[Message]) -> Vec<Message> {
        let is_allowed = |message: &Message| match message.head() {
            Ok(Request::Status | Request::Describe) => true,
            Ok(Request::AskOrders(_) | Request::Orders(_)) => role == Role::Gateway,
            Ok(Request::Read(Read { keep: false, .. })) => role == Role::Reader,
            _ => false,
        };
        let sight = match role {
            Role::Coordinator => Sight::All,
            Role::User => Sight::IfNamed,
            Role::Reader | Role::Gateway if messages.iter().all(is_allowed) => Sight::ModelOnly,
            Role::Reader | Role::Gateway => {
                return vec![Refusal::Forbidden.into_reply(); messages.len()];
            }
        };
        self.reply(Visits::new(sender, sight), role, messages)
    }

    fn reply(&self, mut batch: Visits, role: Role, messages: &[Message]) -> Vec<Message> {
        let requests: Vec<Result<Request, Refusal>> = messages.iter().map(Message::head).collect();
        let mut state =
            (!requests.iter().flatten().all(is_served_from_memory)).then(|| self.state());
        // One of the locks is held throughout, so that no commit comes between two requests.
        let mut held = None;
        let mut reply = |place: usize, request: Result<Request, Refusal>| {
            let body = messages[place].body();
            let serving = held.get_or_insert_with(|| lock(&self.serving));
            let head = match (request?, &mut state) {
                (Request::Status, _) => Reply::Status(serving.status.clone()),
                (Request::Describe, _) => Reply::Manifest(
                    serving.shards.as_ref().ok_or(Refusal::Empty)?.catalog.manifest().clone(),
                ),
                (Request::FullStatus, Some(state)) => Reply::FullStatus(state.full_status().into()),
                (Request::AskOrders(known), Some(state)) => devices::tell_orders(state, known),
                (Request::Orders(signed), Some(state))
                    if batch.is_empty() && role != Role::User =>
                {
                    held = None;
                    devices::take_orders(state, signed)?
                }
                (Request::Stage(stage), Some(state)) => {
                    batch.stage(state, serving, place, stage, None, body).map(|()| Reply::Done)?
                }
                (Request::StageWith(stage, extras), Some(state)) => batch
                    .stage(state, serving, place, stage, Some(extras), body)
                    .map(|()| Reply::Done)?,
                (request, Some(state)) if !is_served_from_memory(&request) => {
                    if role != Role::Coordinator {
                        return Err(Refusal::Forbidden);
                    }
                    if !batch.is_empty() {
                        return Err(Refusal::malformed("a batch mixes visits and control"));
                    }
                    held = None;
                    return control::handle(state, request, body);
                }
                (request, _) => batch.admit(serving, place, request, body).map(|()| Reply::Done)?,
            };
            Ok(Message::bare(&head))
        };
        let mut replies = Vec::new();
        for (place, request) in requests.into_iter().enumerate() {
            replies.push(reply(place, request).unwrap_or_else(Refusal::into_reply));
        }
        drop(held);
        if let Some(mut state) = state {
            batch.record_writes(&mut state, &mut replies);
        }
        // Reads hold their own reference to the shard, so other requests need not wait for them.
        batch.answer_reads(&mut replies);
        replies
    }

    pub(super) fn index(&self) -> usize {
        self.index
    }

    /// Its catalog, its status, and the bytes that one batch may take.
    pub(super) fn outline(&self) -> Result<(Arc<Catalog>, Status, u64), Refusal> {
        let serving = lock(&self.serving);
        let catalog = serving.shards.as_ref().ok_or(Refusal::Empty)?.catalog.clone();
        Ok((catalog, serving.status.clone(), serving.quotas.limits.staged_bytes))
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Database({})", self.index)
    }
}

/// Whether a database can answer without its journal.
fn is_served_from_memory(request: &Request) -> bool {
    matches!(
        request,
        Request::Status
            | Request::Describe
            | Request::Read(_)
            | Request::ReadHeld(_)
            | Request::Query(_)
            | Request::HoldQuery(_)
    )
}
