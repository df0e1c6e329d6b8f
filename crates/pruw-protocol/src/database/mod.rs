//! One database: it checks each request, records it, and only then changes its state.

mod challenge;
mod control;
mod keys;
#[cfg(test)]
mod pad_tests;
mod record;
mod relay;
mod state;
#[cfg(test)]
mod tests;
mod visits;

use std::sync::{Mutex, MutexGuard};
use std::{fmt, io};

use state::State;

use crate::wire::request::{Reply, Request, Status};
use crate::{Id, Message, Refusal};

/// What the sender of a request may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Reads and stages.
    User,
    /// Also sets up, commits and fetches whole shards.
    Coordinator,
}

/// What a database will hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Bytes of shard.
    pub capacity: u64,
    /// Writes that one sender stages in one step; as many queries may wait for theirs.
    pub staged_writes: u64,
    /// Bytes of one sender's staged writes and waiting queries, and of the answers to one batch.
    pub staged_bytes: u64,
    /// The journal is folded into a snapshot once it is this much longer than twice the last one.
    pub journal_slack: u64,
}

impl Limits {
    pub(crate) const NONE: Self = Self {
        capacity: u64::MAX,
        staged_writes: u64::MAX,
        staged_bytes: u64::MAX,
        journal_slack: 0,
    };
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            capacity: 16 << 30,
            staged_writes: 100_000,
            staged_bytes: 4 << 30,
            journal_slack: 4 << 20,
        }
    }
}

/// A database's durable memory: a list of records. Each call is atomic, and durable once it
/// returns. A call that fails may have happened all the same.
pub trait Journal: Send {
    /// Adds `records` at the end.
    fn append(&mut self, records: &[Message]) -> io::Result<()>;
    /// Replaces all records with one.
    fn replace(&mut self, record: &Message) -> io::Result<()>;
}

/// The public facts about a database's shard.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Holding {
    /// The same on all databases of one model.
    pub model: Id,
    /// The number of commits applied.
    pub step: u64,
    /// The note of the last one. It is empty after a repair.
    pub note: Vec<u8>,
}

/// One party's shard and its part in commits.
pub struct Database {
    index: usize,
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
        let status = Some(self.state().status()).filter(Status::has_begun)?;
        Some(Holding { model: status.model?, step: status.step, note: status.note })
    }

    /// [`Database::handle_from`], with all senders counted as one.
    pub fn handle(&self, role: Role, messages: &[Message]) -> Vec<Message> {
        self.handle_from(Id::default(), role, messages)
    }

    /// Replies to each of `messages`. Its reads share one pass over the shard, and its staged
    /// writes one write to the journal. Each `sender` has its own limits.
    pub fn handle_from(&self, sender: Id, role: Role, messages: &[Message]) -> Vec<Message> {
        let mut batch = visits::Visits::new(sender);
        let mut state = self.state();
        let mut reply = |index: usize, message: &Message| match message.head()? {
            Request::Status => Ok(Message::bare(&Reply::Status(state.status()))),
            Request::Describe => {
                Ok(Message::bare(&Reply::Manifest(state.held()?.catalog.manifest().clone())))
            }
            request @ (Request::Read { .. }
            | Request::Query { .. }
            | Request::Stage { .. }
            | Request::StageMasked { .. }) => {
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
        batch.answer_reads(self.index, &mut replies);
        replies
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("a database that panicked must not go on with its shard")
    }
}

impl Refusal {
    /// The reply that carries this refusal, for one that arises before a database sees the batch.
    pub fn into_reply(self) -> Message {
        Message::bare(&Reply::Refused(self))
    }

    /// The refusal that `reply` carries, if any.
    pub fn in_reply(reply: &Message) -> Option<Self> {
        match reply.head() {
            Ok(Reply::Refused(refusal)) => Some(refusal),
            _ => None,
        }
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Database({})", self.index)
    }
}
