//! What reads need of a database.
//!
//! It has a lock of its own, so that a read never waits for the journal's disk, for the check of others'
//! writes or for a sum. It waits only while a commit changes the shard.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use pruw_protocol::devices::Orders;
use pruw_protocol::wire::{ModelStep, Status};
use pruw_protocol::{Id, Refusal, Symbols};

use crate::Limits;
use crate::acceptor::Acceptor;
use crate::quotas::{Quotas, Usage};
use crate::shards::Shards;

pub(super) struct Serving {
    pub(super) index: usize,
    pub(super) status: Status,
    /// They share their symbols with the state's.
    pub(super) shards: Option<Shards>,
    /// Queries that wait for their writes. A restart forgets them, and users send them again.
    /// Each is under its sender and its visit, so that no sender can test or use another's query.
    pub(super) queries: HashMap<(Id, Id), KeptQuery>,
    pub(super) quotas: Quotas,
    /// Whom the last decision lets read the scratch tables, unless that is every user.
    pub(super) scratch_readers: Option<Vec<Id>>,
    pub(super) orders: Arc<Orders>,
    /// The number of users' writes that wait for the end of the step.
    pub(super) staged_writes: usize,
}

pub(super) struct KeptQuery {
    /// The visit's next write is to this table. The query has been checked against it.
    pub(super) table: u8,
    pub(super) symbols: Arc<Symbols>,
    /// Whether it is held through the next commit.
    pub(super) outlasts_step: bool,
}

impl KeptQuery {
    pub(super) fn usage(&self) -> Usage {
        Usage { writes: 0, queries: 1, bytes: self.symbols.bytes().len() as u64 }
    }
}

impl Serving {
    pub(super) fn new(index: usize, limits: Limits) -> Self {
        let status = Acceptor::default().status(None);
        Self {
            index,
            status,
            shards: None,
            queries: HashMap::new(),
            quotas: Quotas::new(limits),
            scratch_readers: None,
            orders: Arc::default(),
            staged_writes: 0,
        }
    }

    /// The shards, if they are of the model and the step that `at` means.
    pub(super) fn shards_at(&self, at: ModelStep) -> Result<&Shards, Refusal> {
        self.shards.as_ref().ok_or(Refusal::Empty)?.at(at, self.status.step)
    }

    /// Drops the queries, but for those that were to be held through one commit.
    pub(super) fn begin_next_step(&mut self) {
        self.quotas.reset();
        self.queries.retain(|_, query| std::mem::take(&mut query.outlasts_step));
        for (&(sender, _), query) in &self.queries {
            self.quotas.charge(sender, query.usage());
        }
    }
}

/// The standard library's lock is used on purpose: a panic poisons it, so that a shard that was left half
/// changed is never used again.
pub(super) fn lock<T>(part: &Mutex<T>) -> MutexGuard<'_, T> {
    part.lock().expect("a database that panicked must not go on with its shard")
}
