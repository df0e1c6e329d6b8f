//! A database's durable memory, and when to shorten it.

use std::io;

use pruw_protocol::{Message, Refusal};

use crate::record::{Entry, Record};

/// A database's durable memory: a list of records. Each call is atomic, and durable once it
/// returns. A call that fails may have happened all the same.
pub trait Journal: Send {
    /// Adds `records` at the end.
    fn append(&mut self, records: &[Message]) -> io::Result<()>;
    /// Replaces all records with one.
    fn replace(&mut self, record: &Message) -> io::Result<()>;
}

/// Writes records to a [`Journal`], and keeps track of its length.
pub(super) struct Recorder {
    journal: Box<dyn Journal>,
    journal_bytes: usize,
    /// A snapshot can be much larger than the shard, since it holds what absent databases missed.
    snapshot_bytes: usize,
}

impl Recorder {
    /// Goes on with a `journal` that holds these `records`.
    pub(super) fn new(journal: Box<dyn Journal>, records: &[Message]) -> Self {
        let mut recorder = Self { journal, journal_bytes: 0, snapshot_bytes: 0 };
        for record in records {
            recorder.journal_bytes += record.encoded_len();
            if record.head().is_ok_and(|record: Record| record.is_snapshot()) {
                recorder.snapshot_bytes = record.encoded_len();
            }
        }
        recorder
    }

    /// Makes `entries` durable. A snapshot takes the place of everything before it.
    pub(super) fn write(&mut self, entries: &[Entry]) -> Result<(), Refusal> {
        let encoded: Vec<Message> = entries.iter().map(Entry::encode).collect();
        let written = match entries {
            [entry] if entry.record.is_snapshot() => self.journal.replace(&encoded[0]),
            _ => self.journal.append(&encoded),
        };
        written.map_err(|error| Refusal::Disk(error.to_string()))?;
        self.journal_bytes += encoded.iter().map(Message::encoded_len).sum::<usize>();
        Ok(())
    }

    /// Whether the journal is `slack` bytes longer than twice the snapshot that would replace it.
    pub(super) fn is_long(&self, shard_bytes: usize, slack: u64) -> bool {
        let snapshot_bytes = self.snapshot_bytes.max(shard_bytes);
        self.journal_bytes.saturating_sub(2 * snapshot_bytes) as u64 >= slack.max(1)
    }

    /// Replaces the journal with a `snapshot`. If that fails, the long journal still holds everything.
    pub(super) fn compact(&mut self, snapshot: &Entry) {
        let snapshot = snapshot.encode();
        if self.journal.replace(&snapshot).is_ok() {
            self.snapshot_bytes = snapshot.encoded_len();
            self.journal_bytes = self.snapshot_bytes;
        }
    }
}
