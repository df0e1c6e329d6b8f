//! Long runs of noise that several parties draw alike from a secret key.

use aes::Aes128Enc;
use aes::cipher::{InnerIvInit, KeyInit, StreamCipher};
use ctr::flavors::Ctr32LE;
use ctr::{Ctr32LE as Counter, CtrCore};

use crate::Entropy;

/// Noise in numbered pieces, which can be drawn in any order and on any thread.
pub trait Stream: Send + Sync {
    /// The piece of this `number`. It gives the same bytes each time that it is opened.
    fn piece(&self, number: u64) -> Box<dyn Entropy>;

    /// The same, for a piece that covers one message from this `offset` on. No other piece may cover the same bytes.
    fn piece_at(&self, number: u64, _offset: usize) -> Box<dyn Entropy + '_> {
        self.piece(number)
    }
}

/// AES-128 in counter mode, which most processors run several times as fast as ChaCha20.
pub struct AesStream(Aes128Enc);

impl AesStream {
    /// The stream of `key`, which must serve for nothing else.
    pub fn new(key: &[u8; 16]) -> Self {
        Self(Aes128Enc::new(key.into()))
    }
}

impl Stream for AesStream {
    fn piece(&self, number: u64) -> Box<dyn Entropy> {
        // The first four bytes of a block count within the piece, and the last eight name it.
        let mut first_block = [0; 16];
        first_block[8..].copy_from_slice(&number.to_le_bytes());
        let core = CtrCore::<_, Ctr32LE>::inner_iv_init(self.0.clone(), &first_block.into());
        Box::new(Piece(Counter::from_core(core)))
    }
}

struct Piece(Counter<Aes128Enc>);

impl Entropy for Piece {
    fn fill(&mut self, bytes: &mut [u8]) {
        self.0.write_keystream(bytes);
    }
}

#[cfg(test)]
mod tests {
    use aes::cipher::BlockCipherEncrypt;

    use super::*;

    #[test]
    fn a_piece_is_the_encryption_of_its_own_counters_however_it_is_drawn() {
        let key = [7; 16];
        let mut expected = Vec::new();
        for counter in 0..300u128 {
            let mut block = (counter + (5 << 64)).to_le_bytes().into();
            Aes128Enc::new(&key.into()).encrypt_block(&mut block);
            expected.extend(block);
        }
        // Both lengths end within a block, and the second is long enough for the widest vectors.
        for part_len in [150, 2150] {
            let mut drawn = vec![1; expected.len()];
            let mut piece = AesStream::new(&key).piece(5);
            for part in drawn.chunks_mut(part_len) {
                piece.fill(part);
            }
            assert_eq!(drawn, expected);
        }
    }
}
