//! A database's keys for the veil. `algebra/veil.rs` says who holds which.

use std::collections::BTreeMap;

use pruw_field::{AesStream, Stream};
use pruw_protocol::algebra::KeyName;
use pruw_protocol::wire::{Cipher, Hash, ModelStep, VeilOrder, hash_of};
use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, Zeroizing};

/// The keys of one dealing. Journals store it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Keyring {
    /// The hash of every key of the model, by which a key that is passed on can be checked.
    pub(super) hashes: Vec<Hash>,
    /// The keys that this database holds, by their numbers.
    pub(super) keys: BTreeMap<usize, [u8; 32]>,
}

/// The one use of a stream.
#[derive(Clone, Copy, Serialize)]
pub(super) struct StreamUse<'a> {
    pub(super) at: ModelStep,
    pub(super) order: &'a VeilOrder,
    pub(super) table: usize,
    pub(super) section: usize,
}

impl Keyring {
    /// Whether it has exactly the keys that `database` should, among all with these `names`.
    pub(super) fn is_whole(&self, names: &[KeyName], database: usize) -> bool {
        let own = (0..names.len()).filter(|&number| names[number].holders.contains(database));
        own.eq(self.keys.keys().copied())
    }
    /// The stream of the key of this `number`, which the database must hold.
    pub(super) fn stream(&self, number: usize, usage: StreamUse) -> Box<dyn Stream> {
        let hash = Zeroizing::new(hash_of(&("pruw veil", self.keys[&number], number, usage)));
        let key = hash.first_chunk().expect("a hash is longer than a key");
        match usage.order.cipher {
            Cipher::Aes128Counter => Box::new(AesStream::new(key)),
        }
    }
}

impl Drop for Keyring {
    fn drop(&mut self) {
        for key in self.keys.values_mut() {
            key.zeroize();
        }
    }
}

/// The public hash of the `key` of this `number`.
pub(super) fn key_hash(number: usize, key: &[u8; 32]) -> Hash {
    hash_of(&("pruw veil key", number, key))
}
