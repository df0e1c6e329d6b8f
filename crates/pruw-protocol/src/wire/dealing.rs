//! How the veil's keys travel between databases. The coordinator carries them, and cannot read them.

use serde::{Deserialize, Serialize};

use crate::hash::{Hash, hash_of};
use crate::ids::Id;

/// An X25519 public key, by which other databases agree on a secret with its owner.
pub type PublicKey = [u8; 32];

/// Asks a database for the keys that these recipients may hold.
#[derive(Clone, Serialize, Deserialize)]
pub struct GiveKeys {
    pub model: Id,
    /// The keyring to pass on. Without one, the database draws the keys that it is the dealer of.
    pub keyring: Option<Id>,
    pub recipients: Vec<(usize, PublicKey)>,
}

/// A database's reply to [`GiveKeys`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GivenKeys {
    /// The hashes of the keys that it drew, or else those of the whole keyring.
    pub hashes: Vec<Hash>,
    /// There is one for each recipient, in their order.
    pub parcels: Vec<Parcel>,
}

/// Keys from one database, which only one other can read.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Parcel {
    pub giver: usize,
    pub givers_key: PublicKey,
    pub nonce: Id,
    /// Each encrypted key comes after its number among all the model's keys.
    pub keys: Vec<(usize, [u8; 32])>,
}

/// Has a database store its keys of a keyring. It refuses unless each is there and has its hash.
#[derive(Clone, Serialize, Deserialize)]
pub struct TakeKeys {
    pub model: Id,
    pub hashes: Vec<Hash>,
    pub parcels: Vec<Parcel>,
}

/// The name of the keyring whose keys have these `hashes`.
pub fn keyring_id(hashes: &[Hash]) -> Id {
    let mut id = Id::default();
    id.0.copy_from_slice(&hash_of(&("pruw keyring", hashes))[..16]);
    id
}
