//! How much a database holds, in all and for each sender.

use std::collections::HashMap;
use std::ops::Add;

use pruw_protocol::{Id, Refusal};

/// A device has a write for each of at most 127 tables, and may have to make it again.
const WRITES_OF_A_DEVICE: u64 = 512;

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
    /// No limits, as in a simulation.
    pub const NONE: Self = Self {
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

/// What one sender has staged.
#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    pub(super) writes: u64,
    pub(super) queries: u64,
    pub(super) bytes: u64,
}

impl Add for Usage {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self {
            writes: self.writes + more.writes,
            queries: self.queries + more.queries,
            bytes: self.bytes + more.bytes,
        }
    }
}

/// Keeps one sender from using up the room of the others. A restart forgets what each has used.
pub(super) struct Quotas {
    pub(super) limits: Limits,
    used: HashMap<Id, Usage>,
}

impl Quotas {
    pub(super) fn new(limits: Limits) -> Self {
        Self { limits, used: HashMap::new() }
    }

    /// Fails unless `sender` has room for so much `more` in this step.
    pub(super) fn check(&self, sender: Id, more: Usage) -> Result<(), Refusal> {
        let Limits { mut staged_writes, staged_bytes, .. } = self.limits;
        if sender.device().is_some() {
            staged_writes = staged_writes.min(WRITES_OF_A_DEVICE);
        }
        let total = self.used.get(&sender).copied().unwrap_or_default() + more;
        if total.writes.max(total.queries) > staged_writes || total.bytes > staged_bytes {
            return Err(Refusal::TooManyStaged { writes: staged_writes, bytes: staged_bytes });
        }
        Ok(())
    }

    pub(super) fn charge(&mut self, sender: Id, more: Usage) {
        let used = self.used.entry(sender).or_default();
        *used = *used + more;
    }

    /// Gives every sender its whole room again, as each new step does.
    pub(super) fn reset(&mut self) {
        self.used.clear();
    }
}
