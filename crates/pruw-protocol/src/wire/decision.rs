//! What the databases agree on in one step.

use serde::{Deserialize, Serialize};

use crate::hash::{Hash, hash_of};
use crate::ids::{Id, Receipt};

/// The databases that have vouched for a claim, each with its voucher for every database.
pub type Proof = Vec<(usize, Vec<Id>)>;

/// The writes that make one step, with the coordinator's public note on its progress.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Decision {
    pub writes: Vec<Receipt>,
    pub note: Vec<u8>,
    /// The hash of the decision before. Whoever trusts one decision can thus check all earlier ones.
    pub parent: Option<Hash>,
    /// The veil's keys, from the step in which they were dealt onwards.
    pub keyring: Option<Id>,
    pub veil: Option<VeilOrder>,
    /// Until the next commit, only these senders and the coordinator may read the scratch tables.
    pub scratch_readers: Option<Vec<Id>>,
    /// If the coordinator's own write is of seeded shares, this is their [hash](super::SeededDense::hash).
    pub dense: Option<Hash>,
    /// Where the model has rules, this shows that a quorum has vouched for any users' writes, or in the first
    /// decision that all databases are set up.
    pub proof: Proof,
    /// The coordinator's proof that it proposed this, or else that this was decided.
    pub tag: Option<Hash>,
}

impl Decision {
    /// The hash of all but its tag.
    pub fn hash(&self) -> Hash {
        let Self { writes, note, parent, keyring, veil, scratch_readers, dense, proof, tag: _ } =
            self;
        let hash = hash_of(&(writes, note, parent, keyring, veil));
        if scratch_readers.is_none() && dense.is_none() && proof.is_empty() {
            return hash;
        }
        hash_of(&(hash, scratch_readers, dense, proof))
    }

    /// Whether it may come after the decision with this `hash`. One that names no parent may.
    pub fn may_follow(&self, hash: Hash) -> bool {
        self.parent.is_none_or(|parent| parent == hash)
    }
}

/// What to veil. Every holder of a table must do so, also one that has no write to it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VeilOrder {
    pub tables: Vec<u8>,
    pub cipher: Cipher,
    /// This keeps a step that comes round again, after a restore, from reusing its streams.
    pub nonce: Id,
}

/// What makes a veil's streams. Variants are stored by position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cipher {
    Aes128Counter,
}
