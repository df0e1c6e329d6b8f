//! Streams for a user's long messages, which a browser's own AES can draw in one call.

use aes::Aes128Enc;
use aes::cipher::{InnerIvInit, KeyInit, StreamCipher, StreamCipherSeek};
use ctr::{Ctr64BE, CtrCore};

use crate::{AesStream, Entropy, Stream};

/// AES-128 in the standard counter mode, whose big-endian counter starts from zero.
pub trait Keystream: Send + Sync {
    /// Overwrites `bytes` with its own from this `offset` on.
    fn fill(&self, offset: usize, bytes: &mut [u8]);
}

/// A keystream that is computed as it is needed.
pub struct AesKeystream(Aes128Enc);

impl AesKeystream {
    /// The keystream of `key`, which must serve for nothing else.
    pub fn new(key: &[u8; 16]) -> Self {
        Self(Aes128Enc::new(key.into()))
    }
}

impl Keystream for AesKeystream {
    fn fill(&self, offset: usize, bytes: &mut [u8]) {
        let mut counter = Ctr64BE::from_core(CtrCore::inner_iv_init(&self.0, &Default::default()));
        counter.seek(offset);
        counter.write_keystream(bytes);
    }
}

/// A stream whose pieces begin with the bytes of one keystream at their offsets.
pub struct LongStream {
    /// It is as long as the message.
    pub keystream: Box<dyn Keystream>,
    /// Words that are not in the field are drawn again from here. It must have a key of its own.
    pub redraws: AesStream,
}

impl Stream for LongStream {
    fn piece(&self, number: u64) -> Box<dyn Entropy> {
        self.redraws.piece(number)
    }

    fn piece_at(&self, number: u64, offset: usize) -> Box<dyn Entropy + '_> {
        Box::new(Piece { stream: self, number, offset: Some(offset), redraws: None })
    }
}

struct Piece<'a> {
    stream: &'a LongStream,
    number: u64,
    /// Only the first draw has it. A later one would run into the next piece.
    offset: Option<usize>,
    redraws: Option<Box<dyn Entropy>>,
}

impl Entropy for Piece<'_> {
    fn fill(&mut self, bytes: &mut [u8]) {
        match self.offset.take() {
            Some(offset) => self.stream.keystream.fill(offset, bytes),
            None => self.redraws.get_or_insert_with(|| self.stream.piece(self.number)).fill(bytes),
        }
    }
}

#[cfg(test)]
mod tests {
    use aes::cipher::BlockCipherEncrypt;

    use super::*;

    #[test]
    fn a_piece_has_the_standard_keystream_at_its_offset_and_then_its_own_redraws() {
        let mut standard = Vec::new();
        for counter in 0..300u128 {
            let mut block = counter.to_be_bytes().into();
            Aes128Enc::new(&[7; 16].into()).encrypt_block(&mut block);
            standard.extend(block);
        }
        let keystream = Box::new(AesKeystream::new(&[7; 16]));
        let stream = LongStream { keystream, redraws: AesStream::new(&[8; 16]) };
        let mut piece = stream.piece_at(5, 150);
        let mut drawn = [1; 4008];
        for part in [0..4000, 4000..4004, 4004..4008] {
            piece.fill(&mut drawn[part]);
        }
        let mut redraws = [0; 8];
        AesStream::new(&[8; 16]).piece(5).fill(&mut redraws);
        assert_eq!(drawn[..], [&standard[150..4150], &redraws].concat());
    }
}
