//! The heads of databases' replies. Variants travel by position, so add new ones at the end.

use pruw_plan::DatabaseSet;
use serde::{Deserialize, Serialize};

use super::call::Gathered;
use super::control::Epoch;
use super::dealing::{GivenKeys, PublicKey};
use super::decision::Decision;
use super::failure::Failure;
use super::orders::Orders;
use super::signed::Signed;
use crate::hash::Hash;
use crate::{Id, Manifest, Message, Refusal};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Reply {
    Done,
    Refused(Refusal),
    /// The body is an answer, or the shards.
    Symbols,
    Status(Status),
    Manifest(Manifest),
    Decision(Decision),
    Missing(Vec<Id>),
    /// A write has no witness if it came without masks, or not at all.
    Witnesses(Vec<Option<Witness>>),
    PublicKey(PublicKey),
    /// The body is the sums of all tables of one kind, and then any counts, end to end.
    Sums,
    FullStatus(Box<FullStatus>),
    Keys(GivenKeys),
    /// There is a voucher for each database.
    Vouchers(Vec<Id>),
    /// For each set that an opening goes without, its shares for each table. It has none if it is in the set.
    Opened(Vec<Vec<Vec<u32>>>),
    /// What a database has for the user whose call was forwarded. The body is any padded answers.
    Report(Vec<u8>),
    Gathered(Gathered),
    /// The gateway has no reply to pass on.
    Failed(Failure),
    /// Where the model has rules, an answer comes with the hash of the database's last decision. A coordinator
    /// that tells databases different ones could otherwise spoil one row, and see who fails to read.
    Answer(Hash),
    /// The count of the orders that it has, and those if they are later than the asker's.
    Orders(u64, Option<Signed<Orders>>),
}

impl Reply {
    /// The hash of the database's last decision, if this is an answer that names it.
    pub fn history(&self) -> Option<Hash> {
        if let Self::Answer(history) = self { Some(*history) } else { None }
    }
}

/// A database's status, with what a coordinator needs to check it and to take over.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FullStatus {
    pub status: Status,
    /// The decision that led to its step. A repaired database has none.
    pub last: Option<Decision>,
    /// The keyrings that it has keys of.
    pub keyrings: Vec<Id>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    pub model: Option<Id>,
    /// The digest of its manifest, if it holds a model.
    pub manifest: Option<Id>,
    pub step: u64,
    pub promised: Epoch,
    pub accepted: Option<(Epoch, Decision)>,
    pub note: Vec<u8>,
}

impl Status {
    /// Until its first commit, a model is only a set-up that may have been cut short.
    pub fn has_begun(&self) -> bool {
        self.model.is_some() && (self.step > 0 || self.accepted.is_some())
    }
}

/// What a database says of a challenged write.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Witness {
    pub facts: Facts,
    pub tags: Vec<u8>,
    /// A write without bits has none.
    pub bit_tags: Vec<u8>,
}

/// What all holders of a write must agree on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Facts {
    pub table: u8,
    pub absent: DatabaseSet,
    pub submodel_count: usize,
    pub author: Id,
    pub user: u32,
    pub terms: Option<Id>,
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
