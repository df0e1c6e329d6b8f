//! The database as its callers see it: batches of messages go in, and replies come out.

use std::fmt;
use std::sync::{Mutex, MutexGuard};

use pruw_protocol::wire::{Read, Reply, Request};
use pruw_protocol::{Id, Message, Refusal};

use crate::state::State;
use crate::visits::Visits;
use crate::{Journal, Limits, control};

/// What the sender of a request may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Reads and stages.
    User,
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
}

/// One party's shard and its part in commits.
pub struct Database {
    index: usize,
    /// This is the standard library's lock on purpose: a panic poisons it, so that a shard that was
    /// left half changed is never used again.
    state: Mutex<State>,
}

impl Database {
    /// An empty database that keeps nothing on disk.
    pub fn in_memory(index: usize, limits: Limits) -> Self {
        Self { index, state: Mutex::new(State::new(index, limits)) }
    }

    /// The database that wrote `records` to `journal`, with every recorded commit applied.
    pub fn recover(
        index: usize,
        limits: Limits,
        records: Vec<Message>,
        journal: Box<dyn Journal>,
    ) -> Result<Self, Refusal> {
        Ok(Self { index, state: Mutex::new(State::recover(index, limits, records, journal)?) })
    }

    /// The number of commits applied, or `None` while it holds no model.
    pub fn step(&self) -> Option<u64> {
        let status = self.state().status();
        status.model.map(|_| status.step)
    }

    /// What it holds, unless that is nothing or a set-up that was cut short.
    pub fn holding(&self) -> Option<Holding> {
        let status = self.state().status();
        if !status.has_begun() {
            return None;
        }
        Some(Holding { model: status.model?, step: status.step, note: status.note })
    }

    /// [`Database::handle_from`], with all senders counted as one.
    pub fn handle(&self, role: Role, messages: &[Message]) -> Vec<Message> {
        self.handle_from(Id::default(), role, messages)
    }

    /// Replies to each of `messages`. Its reads share one pass over the shard, and its staged
    /// writes one write to the journal. Each `sender` has its own limits.
    pub fn handle_from(&self, sender: Id, role: Role, messages: &[Message]) -> Vec<Message> {
        let mut batch = Visits::new(sender);
        let mut state = self.state();
        let mut reply = |index: usize, message: &Message| match message.head()? {
            Request::Status => Ok(Message::bare(&Reply::Status(state.status()))),
            Request::FullStatus => {
                Ok(Message::bare(&Reply::FullStatus(state.full_status().into())))
            }
            Request::Describe => {
                Ok(Message::bare(&Reply::Manifest(state.shards()?.catalog.manifest().clone())))
            }
            request @ (Request::Read(_)
            | Request::ReadHeld(_)
            | Request::Query(_)
            | Request::HoldQuery(_)
            | Request::Stage(_)) => {
                batch.admit(&mut state, index, request, message.body())?;
                Ok(Message::bare(&Reply::Done))
            }
            _ if role != Role::Coordinator => Err(Refusal::Forbidden),
            _ if !batch.is_empty() => Err(Refusal::malformed("a batch mixes visits and control")),
            request => control::handle(&mut state, request, message.body()),
        };
        let mut replies: Vec<Message> = (messages.iter().enumerate())
            .map(|(index, message)| reply(index, message).unwrap_or_else(Refusal::into_reply))
            .collect();
        batch.record_writes(&mut state, &mut replies);
        // Reads hold their own reference to the shard, so other requests need not wait for them.
        drop(state);
        batch.answer_reads(&mut replies);
        replies
    }

    /// Replies to a `sender` that may only read. If any message would leave something behind, all are
    /// refused.
    pub fn handle_reads_from(&self, sender: Id, messages: &[Message]) -> Vec<Message> {
        let only_reads = |message: &Message| {
            matches!(
                message.head(),
                Ok(Request::Status | Request::Describe | Request::Read(Read { keep: false, .. }))
            )
        };
        if !messages.iter().all(only_reads) {
            return messages.iter().map(|_| Refusal::Forbidden.into_reply()).collect();
        }
        self.handle_from(sender, Role::User, messages)
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("a database that panicked must not go on with its shard")
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Database({})", self.index)
    }
}
