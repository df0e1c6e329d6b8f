//! The heads of the requests that only the coordinator may send.

use pruw_plan::DatabaseSet;
use serde::{Deserialize, Serialize};

use super::dealing::PublicKey;
use super::decision::Decision;
use super::decision::Proof;
use crate::hash::{Hash, hash_of};
use crate::ids::ModelStep;
use crate::seed::Seed;
use crate::table_kind::TableKind;
use crate::{Id, Manifest, Receipt};

/// Gives the database its shard. The body is its shares of all lasting tables end to end, or empty for zeros.
#[derive(Clone, Serialize, Deserialize)]
pub struct Install {
    pub epoch: Epoch,
    pub database: usize,
    pub step: u64,
    pub manifest: Manifest,
    /// Where the model has rules, a rebuilt shard comes with this proof that other databases hold the model.
    pub proof: Proof,
}

/// Asks the database to accept a decision. It holds once a quorum has accepted it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Propose {
    pub at: ModelStep,
    pub epoch: Epoch,
    pub decision: Decision,
}

/// Has the database apply a decision that holds.
#[derive(Clone, Serialize, Deserialize)]
pub struct Commit {
    pub at: ModelStep,
    pub decision: Decision,
    /// Every database has passed the steps before this one, so their decisions can be forgotten.
    pub settled: u64,
}

/// Asks which of these writes the database does not hold.
#[derive(Clone, Serialize, Deserialize)]
pub struct Check {
    pub at: ModelStep,
    pub writes: Vec<Id>,
}

/// Asks for the tags of these writes. A write gets its tags for one seed only.
#[derive(Clone, Serialize, Deserialize)]
pub struct ChallengeWrites {
    pub at: ModelStep,
    pub seed: [u8; 32],
    pub writes: Vec<Id>,
    /// Where the model has rules, this shows that a quorum has vouched for the seed.
    pub proof: Proof,
}

/// What a database is asked to vouch for. In a step it does so for only one seed and one list.
#[derive(Clone, Serialize, Deserialize)]
pub enum Claim {
    /// The step's writes are fixed, and this seed challenges them.
    Challenge([u8; 32]),
    /// These users' writes may be committed.
    List(Vec<Receipt>),
    /// The database has been set up for the model with this digest, so its folder is no longer empty.
    Installed(Id),
    /// The model whose manifest has this digest has had its first commit.
    Begun(Id),
}

/// Asks for padded shares of a few numbers, once without each set of databases.
#[derive(Clone, Serialize, Deserialize)]
pub struct Open {
    pub epoch: Epoch,
    /// For a sketch it lists no writes.
    pub opening: Opening,
    pub seed: [u8; 32],
    pub subject: Subject,
}

/// What is opened.
#[derive(Clone, Serialize, Deserialize)]
pub enum Subject {
    /// The checks of the sums of all tables of this kind.
    Sums(TableKind),
    /// The sketch of each team's writes, for each lasting table.
    Sketches(Vec<Vec<Receipt>>),
}

/// Asks for the database's padded share of the sum of some writes. A step has one such list only.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sum {
    pub epoch: Epoch,
    pub opening: Opening,
}

/// Stages the coordinator's own write. The body is what to add to all the database's tables of one kind.
#[derive(Clone, Serialize, Deserialize)]
pub struct StageDense {
    pub at: ModelStep,
    pub write: Id,
    /// With this, the body is the hidden values of the database's sections instead.
    pub seeded: Option<SeededDense>,
}

/// One database's seeds for the coordinator's write, with hashes of all that any database gets.
#[derive(Clone, Serialize, Deserialize)]
pub struct SeededDense {
    pub absent: DatabaseSet,
    pub seeds: Vec<Seed>,
    /// There is one for each set of T databases.
    pub seed_hashes: Vec<Hash>,
    /// There is one for each section of each table.
    pub part_hashes: Vec<Hash>,
}

impl SeededDense {
    /// Databases that agree on this, for tables of one `kind`, have shares of the same values.
    pub fn hash(&self, kind: TableKind) -> Hash {
        hash_of(&(kind, self.absent, &self.seed_hashes, &self.part_hashes))
    }
}

/// One coordinator's time in office. The owner keeps apart two coordinators with the same count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Epoch {
    pub count: u64,
    pub owner: Id,
}

/// What is being summed, and by whom. The pads of a sum are bound to all of it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Opening {
    pub at: ModelStep,
    pub writes: Vec<Receipt>,
    pub senders: DatabaseSet,
    /// The sum goes without these senders, which are suspected of lying.
    pub without: DatabaseSet,
    /// Whether each submodel's writers are counted too.
    pub counts: bool,
    /// The public key of each sender, in order.
    pub keys: Vec<PublicKey>,
}
