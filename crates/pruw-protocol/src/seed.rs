//! A short secret, from which two or more parties derive the same streams, MACs and keys.

use pruw_field::{AesStream, Entropy, Stream};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use zeroize::{Zeroize, Zeroizing};

use crate::hash::Hash;
use crate::ids::Id;

/// A secret of 128 bits. Each use has a label of its own. It has no `Debug`, and is wiped when dropped.
#[derive(Clone, Serialize, Deserialize)]
pub struct Seed(pub(crate) [u8; 16]);

impl Seed {
    /// A fresh seed.
    pub fn random(entropy: &mut dyn Entropy) -> Self {
        let mut seed = Self([0; 16]);
        entropy.fill(&mut seed.0);
        seed
    }

    /// The key for the use whose label has this hash, by BLAKE3 in its keyed mode.
    pub fn key(&self, label: &Hash) -> Zeroizing<Hash> {
        let mut key = Zeroizing::new(Hash::default());
        key[..self.0.len()].copy_from_slice(&self.0);
        Zeroizing::new(blake3::keyed_hash(&key, label).into())
    }

    /// The stream for that use.
    pub fn stream(&self, label: &Hash) -> Box<dyn Stream> {
        Box::new(AesStream::new(
            self.key(label).first_chunk().expect("a hash is longer than a key"),
        ))
    }

    /// The MAC of that label.
    pub fn mac(&self, label: &Hash) -> Id {
        Id(*self.key(label).first_chunk().expect("a hash is longer than an id"))
    }

    /// Whether `mac` is that of the `label`. The time that this takes says nothing of the right one.
    pub fn confirms(&self, label: &Hash, mac: &[u8]) -> bool {
        self.mac(label).0.ct_eq(mac).into()
    }
}

impl Drop for Seed {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}
