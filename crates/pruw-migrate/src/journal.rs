//! A database's journal of frames of version 1, which had twins of three kinds of record.

use std::collections::BTreeMap;

use pruw_database::{Keyring, Record, Snapshot};
use pruw_plan::DatabaseSet;
use pruw_protocol::wire::{Epoch, TableKind};
use pruw_protocol::{Id, Message, Refusal};
use serde::Deserialize;

use crate::packed::{FRAME_VERSION, PackedDecision, PackedManifest};

/// Each variant that belongs to a step begins with that step.
#[derive(Deserialize)]
enum OldRecord {
    Snapshot(OldSnapshot),
    Promised(Epoch),
    Staged(u64, Id, u8, DatabaseSet, Vec<u8>),
    Accepted(u64, Epoch, PackedDecision),
    Committed(u64, PackedDecision, u64),
    /// It follows a verified write's `Staged`, with the author and the masks.
    Masked(u64, Id, Id, Vec<u8>),
    Challenged(u64, [u8; 32], Vec<Id>),
    Summed(u64, [u8; 32]),
    Dense(u64, Id),
    /// It follows an unverified write's `Staged`, since version 0.1.1.
    Authored(u64, Id, Id),
    Keyring(Keyring),
    KeyedSnapshot(OldSnapshot, Vec<Keyring>),
    DenseScratch(u64, Id),
}

#[derive(Deserialize)]
struct OldSnapshot {
    database: usize,
    manifest: PackedManifest,
    step: u64,
    promised: Epoch,
    history: BTreeMap<u64, PackedDecision>,
    scratch: Vec<u8>,
}

/// Today's records for those of a journal of format 1.
pub fn journal(old: Vec<Message>) -> Result<Vec<Message>, Refusal> {
    let mut records = Vec::new();
    for message in old {
        let record = match message.head_of_version(FRAME_VERSION)? {
            OldRecord::Snapshot(snapshot) => snapshot.with(Vec::new())?,
            OldRecord::KeyedSnapshot(snapshot, keyrings) => snapshot.with(keyrings)?,
            OldRecord::Promised(epoch) => Record::Promised(epoch),
            OldRecord::Staged(step, write, table, absent, query) => Record::Staged {
                step,
                write,
                table,
                absent,
                query,
                author: Id::default(),
                masks: Vec::new(),
                bits: Vec::new(),
                user: 0,
                terms: None,
                seeds: Vec::new(),
            },
            OldRecord::Masked(step, write, author, masks) => {
                complete(records.last_mut(), (step, write), author, masks)?;
                continue;
            }
            OldRecord::Authored(step, write, author) => {
                complete(records.last_mut(), (step, write), author, Vec::new())?;
                continue;
            }
            OldRecord::Accepted(step, epoch, decision) => {
                Record::Accepted { step, epoch, decision: decision.unpack()? }
            }
            OldRecord::Committed(step, decision, settled) => {
                Record::Committed { step, decision: decision.unpack()?, settled }
            }
            OldRecord::Challenged(step, seed, writes) => Record::Challenged { step, seed, writes },
            OldRecord::Summed(step, list) => Record::Summed { step, list },
            OldRecord::Dense(step, write) => {
                Record::Dense { step, write, kind: TableKind::Lasting, seeded: None }
            }
            OldRecord::DenseScratch(step, write) => {
                Record::Dense { step, write, kind: TableKind::Scratch, seeded: None }
            }
            OldRecord::Keyring(keyring) => Record::Keyring(keyring),
        };
        records.push((record, message));
    }
    Ok(records.iter().map(|(record, old)| Message::new(record, old.body().clone())).collect())
}

/// Gives the `last` record, which must have staged this `write` of a step, its `sender` and its `given` masks.
fn complete(
    last: Option<&mut (Record, Message)>,
    write: (u64, Id),
    sender: Id,
    given: Vec<u8>,
) -> Result<(), Refusal> {
    match last {
        Some((Record::Staged { step, write: staged, author, masks, .. }, _))
            if (*step, *staged) == write =>
        {
            *author = sender;
            *masks = given;
            Ok(())
        }
        _ => Err(Refusal::malformed("a write's author is recorded without the write")),
    }
}

impl OldSnapshot {
    fn with(self, keyrings: Vec<Keyring>) -> Result<Record, Refusal> {
        let Self { database, step, promised, scratch, .. } = self;
        let mut history = BTreeMap::new();
        for (step, decision) in self.history {
            history.insert(step, decision.unpack()?);
        }
        let manifest = self.manifest.unpack();
        Ok(Record::Snapshot(Box::new(Snapshot {
            database,
            manifest,
            step,
            promised,
            history,
            scratch,
            keyrings,
            roster: Default::default(),
            orders: None,
        })))
    }
}
