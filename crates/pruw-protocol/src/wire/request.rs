//! The heads of messages. Variants travel by position: add new ones at the end.
//!
//! Every head that a user sends has a fixed size, whatever it reads or writes. A visit may be to
//! several submodels: its bodies then hold their queries, answers or updates end to end.

use std::fmt;

use pruw_field::Entropy;
use pruw_plan::DatabaseSet;
use serde::{Deserialize, Serialize};

use crate::{Manifest, Refusal};

/// The most submodels in one visit.
pub(crate) const MAX_PER_VISIT: usize = 1024;

/// The name of a visit, a write or a stored model. It says nothing about their content.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Id(pub(crate) [u8; 16]);

impl Id {
    /// A fresh id.
    pub fn random(entropy: &mut dyn Entropy) -> Self {
        let mut id = Self::default();
        entropy.fill(&mut id.0);
        id
    }
}

impl From<[u8; 16]> for Id {
    fn from(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }
}

impl From<Id> for [u8; 16] {
    fn from(id: Id) -> Self {
        id.0
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}

/// A user's word that a write is durably staged on every database that must apply it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Receipt {
    /// The write.
    pub write: Id,
    /// The databases that must apply it.
    pub holders: DatabaseSet,
}

impl Receipt {
    /// The receipt for `write`, staged on `holders`.
    pub fn new(write: Id, holders: DatabaseSet) -> Self {
        Self { write, holders }
    }
}

/// The writes that make one step, with the coordinator's public note on its progress.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Decision {
    pub(crate) writes: Vec<Receipt>,
    pub(crate) note: Vec<u8>,
}

/// A coordinator's claim. The id keeps two that count alike apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Epoch {
    pub(crate) count: u64,
    pub(crate) owner: Id,
}

/// Which state of which model a request means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ModelStep {
    pub(crate) model: Id,
    #[serde(with = "postcard::fixint::le")]
    pub(crate) step: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Status,
    Describe,
    /// The body is a query: answer it, and keep it for the visit's write if `keep`.
    Read {
        at: ModelStep,
        table: u8,
        visit: Id,
        absent: DatabaseSet,
        keep: bool,
    },
    /// The body is a query: only keep it.
    Query {
        at: ModelStep,
        table: u8,
        visit: Id,
    },
    /// The body is an update.
    Stage {
        at: ModelStep,
        visit: Id,
        write: Id,
        absent: DatabaseSet,
    },
    Claim {
        epoch: Epoch,
    },
    /// The body is the database's shards of all lasting tables, end to end.
    Install {
        epoch: Epoch,
        database: usize,
        step: u64,
        manifest: Manifest,
    },
    Propose {
        at: ModelStep,
        epoch: Epoch,
        decision: Decision,
    },
    /// Every database has passed the steps before `settled`, so their decisions can go.
    Commit {
        at: ModelStep,
        decision: Decision,
        settled: u64,
    },
    Recall {
        at: ModelStep,
    },
    Fetch {
        at: ModelStep,
    },
    /// Which of these writes does the database not hold?
    Check {
        at: ModelStep,
        writes: Vec<Id>,
    },
    /// As `Stage`, for a write that is to be verified: with the masks of each check in turn.
    StageMasked {
        at: ModelStep,
        visit: Id,
        write: Id,
        absent: DatabaseSet,
        masks: Vec<u8>,
    },
    /// The tags of these writes. A write gets them for one seed only.
    Challenge {
        at: ModelStep,
        seed: [u8; 32],
        writes: Vec<Id>,
    },
    /// The public key by which other databases agree on pads with this one.
    PadKey,
    /// The database's padded share of the sum of these writes. A step has one list only.
    Sum {
        epoch: Epoch,
        opening: Opening,
    },
    /// The body is what to add to the shards of all lasting tables.
    StageDense {
        at: ModelStep,
        write: Id,
    },
}

/// An X25519 public key.
pub(crate) type PadKey = [u8; 32];

/// All that the pads of a sum are bound to.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Opening {
    pub(crate) at: ModelStep,
    pub(crate) writes: Vec<Receipt>,
    pub(crate) senders: DatabaseSet,
    /// The senders', in order.
    pub(crate) keys: Vec<PadKey>,
}

/// What a database says of a challenged write.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Witness {
    pub(crate) facts: Facts,
    pub(crate) tags: Vec<u8>,
}

/// What all holders of a write must agree on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Facts {
    pub(crate) table: u8,
    pub(crate) absent: DatabaseSet,
    pub(crate) submodels: usize,
    pub(crate) author: Id,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    Done,
    Refused(Refusal),
    /// The body is an answer, or the shards.
    Symbols,
    Status(Status),
    Manifest(Manifest),
    Decision(Decision),
    Missing(Vec<Id>),
    /// For each write, unless it came without masks or not at all.
    Witnesses(Vec<Option<Witness>>),
    PadKey(PadKey),
    /// The body is the sums of all lasting tables, end to end.
    Sums,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Status {
    pub(crate) model: Option<Id>,
    pub(crate) step: u64,
    pub(crate) promised: Epoch,
    pub(crate) accepted: Option<(Epoch, Decision)>,
    pub(crate) note: Vec<u8>,
}

impl Status {
    /// Until its first commit, a model is only a set-up that may have been cut short.
    pub(crate) fn has_begun(&self) -> bool {
        self.model.is_some() && (self.step > 0 || self.accepted.is_some())
    }
}
