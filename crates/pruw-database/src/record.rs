//! What a database writes to its journal.

use std::collections::BTreeMap;
use std::sync::Arc;

use pruw_plan::DatabaseSet;
use pruw_protocol::wire::{Decision, Epoch};
use pruw_protocol::{Id, Manifest, Message, Symbols};
use serde::{Deserialize, Serialize};

use crate::keyring::Keyring;

/// A stored format. Variants are stored by position: add new ones at the end.
#[derive(Serialize, Deserialize)]
pub(super) enum Record {
    /// The body is the lasting tables' shards.
    Snapshot(Box<Snapshot>),
    Promised(Epoch),
    /// The body is the update.
    Staged {
        step: u64,
        write: Id,
        table: u8,
        absent: DatabaseSet,
        query: Vec<u8>,
    },
    Accepted {
        step: u64,
        epoch: Epoch,
        decision: Decision,
    },
    Committed {
        step: u64,
        decision: Decision,
        settled: u64,
    },
    /// Comes after a verified write's `Staged`, in one append.
    Masked {
        step: u64,
        write: Id,
        author: Id,
        masks: Vec<u8>,
    },
    Challenged {
        step: u64,
        seed: [u8; 32],
        writes: Vec<Id>,
    },
    /// The SHA-256 of the list of writes whose sum has been given out.
    Summed {
        step: u64,
        list: [u8; 32],
    },
    /// The body is what to add to the lasting tables' shards.
    Dense {
        step: u64,
        write: Id,
    },
    /// Comes after an unverified write's `Staged`, in one append.
    Authored {
        step: u64,
        write: Id,
        author: Id,
    },
    Keyring(Keyring),
    /// A [`Record::Snapshot`] of a database that has keys for the veil.
    KeyedSnapshot(Box<Snapshot>, Vec<Keyring>),
    /// The body is what to add to the scratch tables.
    DenseScratch {
        step: u64,
        write: Id,
    },
}

impl Record {
    /// The record of a `snapshot`, in the form that its `keyrings` need.
    pub(super) fn of_snapshot(snapshot: Snapshot, keyrings: Vec<Keyring>) -> Self {
        if keyrings.is_empty() {
            Self::Snapshot(snapshot.into())
        } else {
            Self::KeyedSnapshot(snapshot.into(), keyrings)
        }
    }

    /// Whether it takes the place of all records before it.
    pub(super) fn is_snapshot(&self) -> bool {
        matches!(self, Self::Snapshot(_) | Self::KeyedSnapshot(..))
    }

    /// The step that it belongs to. Snapshots, promises and keys hold in any step.
    pub(super) fn step(&self) -> Option<u64> {
        match *self {
            Self::Snapshot(_) | Self::KeyedSnapshot(..) | Self::Promised(_) | Self::Keyring(_) => {
                None
            }
            Self::Staged { step, .. }
            | Self::Accepted { step, .. }
            | Self::Committed { step, .. }
            | Self::Masked { step, .. }
            | Self::Challenged { step, .. }
            | Self::Summed { step, .. }
            | Self::Authored { step, .. }
            | Self::Dense { step, .. }
            | Self::DenseScratch { step, .. } => Some(step),
        }
    }
}

/// All that a database must remember between two steps, but for its lasting tables.
#[derive(Serialize, Deserialize)]
pub(super) struct Snapshot {
    pub(super) database: usize,
    pub(super) manifest: Manifest,
    pub(super) step: u64,
    pub(super) promised: Epoch,
    pub(super) history: BTreeMap<u64, Decision>,
    pub(super) scratch: Vec<u8>,
}

/// A record with the symbols that go with it.
pub(super) struct Entry {
    pub(super) record: Record,
    pub(super) body: Arc<Symbols>,
}

impl Entry {
    /// A record that has no symbols.
    pub(super) fn bare(record: Record) -> Self {
        Self { record, body: Arc::default() }
    }

    pub(super) fn encode(&self) -> Message {
        Message::new(&self.record, self.body.clone())
    }
}
