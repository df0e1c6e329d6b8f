//! A short secret, from which two or more parties derive the same streams, MACs and keys.

use pruw_field::{AesStream, Entropy, Keystream, LongStream, Stream};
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

    /// The stream for that use, if it hides a user's long message. `keystream_of` is given its key.
    pub fn long_stream(
        &self,
        label: &Hash,
        keystream_of: impl Fn(&[u8; 16]) -> Box<dyn Keystream>,
    ) -> Box<dyn Stream> {
        let key = self.key(label);
        let (halves, _) = key.as_chunks();
        Box::new(LongStream {
            keystream: keystream_of(&halves[0]),
            redraws: AesStream::new(&halves[1]),
        })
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

#[cfg(test)]
mod tests {
    use pruw_field::AesKeystream;

    use super::*;

    #[test]
    fn a_long_streams_redraws_do_not_repeat_its_keystream() {
        let stream = Seed([3; 16]).long_stream(&[4; 32], |key| Box::new(AesKeystream::new(key)));
        let mut piece = stream.piece_at(0, 0);
        let mut blocks = [[0; 16]; 2];
        blocks.iter_mut().for_each(|block| piece.fill(block));
        assert_ne!(blocks[0], blocks[1]);
    }
}
