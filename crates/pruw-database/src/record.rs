//! What a database writes to its journal.

use std::collections::BTreeMap;
use std::sync::Arc;

use pruw_plan::DatabaseSet;
use pruw_protocol::devices::{Orders, Roster, Signed};
use pruw_protocol::seeded::Seed;
use pruw_protocol::wire::Hash;
use pruw_protocol::wire::{Decision, Epoch, TableKind};
use pruw_protocol::{Id, Manifest, Message, Symbols};
use serde::{Deserialize, Serialize};

pub use crate::keyring::Keyring;

/// A stored format. Variants are stored by position: add new ones at the end.
#[derive(Serialize, Deserialize)]
pub enum Record {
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
        author: Id,
        /// It has none unless it is to be verified.
        masks: Vec<u8>,
        /// It has none unless its writers are counted.
        bits: Vec<u8>,
        user: u32,
        terms: Option<Id>,
        /// It has none unless it came through a gateway.
        seeds: Vec<Seed>,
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
    /// The body is what to add to all tables of this kind.
    Dense {
        step: u64,
        write: Id,
        kind: TableKind,
        /// Seeded shares have their hash here, and the databases that they leave out.
        seeded: Option<(Hash, DatabaseSet)>,
    },
    Keyring(Keyring),
    /// It has vouched for this seed, and takes no more writes in the step.
    Closed {
        step: u64,
        seed: [u8; 32],
    },
    /// The writes of each team that it has sketched, and the seed.
    Sketched {
        step: u64,
        seed: [u8; 32],
        teams: Vec<Vec<Id>>,
    },
    /// These teams of devices are fixed.
    Teams(Vec<Vec<u32>>),
    /// These are the registrar's latest orders.
    Orders(Signed<Orders>),
}

impl Record {
    /// Whether it takes the place of all records before it.
    pub(super) fn is_snapshot(&self) -> bool {
        matches!(self, Self::Snapshot(_))
    }

    /// The step that it belongs to. Snapshots, promises, keys, teams and orders hold in any step.
    pub(super) fn step(&self) -> Option<u64> {
        match *self {
            Self::Snapshot(_)
            | Self::Promised(_)
            | Self::Keyring(_)
            | Self::Teams(_)
            | Self::Orders(_) => None,
            Self::Staged { step, .. }
            | Self::Accepted { step, .. }
            | Self::Committed { step, .. }
            | Self::Challenged { step, .. }
            | Self::Summed { step, .. }
            | Self::Closed { step, .. }
            | Self::Sketched { step, .. }
            | Self::Dense { step, .. } => Some(step),
        }
    }
}

/// All that a database must remember between two steps, but for its lasting tables.
#[derive(Serialize, Deserialize)]
pub struct Snapshot {
    pub database: usize,
    pub manifest: Manifest,
    pub step: u64,
    pub promised: Epoch,
    pub history: BTreeMap<u64, Decision>,
    pub scratch: Vec<u8>,
    pub keyrings: Vec<Keyring>,
    pub roster: Roster,
    pub orders: Option<Signed<Orders>>,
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
