//! The bulk of a message or a shard.

use std::fmt;

use pruw_field::Word;

const GROWTH: usize = 4;

/// Little-endian symbols, aligned so that kernels use them in place. `Debug` shows only the size.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Symbols {
    words: Vec<u32>,
    len: usize,
}

impl Symbols {
    /// `len` zero bytes.
    pub fn zeroed(len: usize) -> Self {
        Self { words: vec![0; len.div_ceil(4)], len }
    }

    /// Adds `bytes` on the way to a `claimed` length, with room for no more than what has come
    /// justifies.
    pub(crate) fn extend(&mut self, bytes: &[u8], claimed: usize) {
        let start = self.len;
        let end = self.len + bytes.len();
        if end.div_ceil(4) > self.words.capacity() {
            let room = claimed.min(end.saturating_mul(GROWTH)).div_ceil(4);
            self.words.reserve_exact(room - self.words.len());
        }
        self.words.resize(end.div_ceil(4), 0);
        self.len = end;
        self.bytes_mut()[start..].copy_from_slice(bytes);
    }

    /// The `parts` end to end.
    pub fn joined(mut parts: Vec<Self>) -> Self {
        if parts.len() == 1 {
            return parts.remove(0);
        }
        Self::concat(&Vec::from_iter(parts.iter().map(Self::bytes)))
    }

    /// The same for `parts` that are borrowed.
    pub fn concat(parts: &[&[u8]]) -> Self {
        let mut joined = Self::zeroed(parts.iter().map(|part| part.len()).sum());
        let mut rest = joined.bytes_mut();
        for part in parts {
            rest.split_off_mut(..part.len()).unwrap_or_default().copy_from_slice(part);
        }
        joined
    }

    /// Piece `index` of `count` equal ones.
    pub fn piece(&self, index: usize, count: usize) -> &[u8] {
        let len = self.len / count;
        &self.bytes()[index * len..][..len]
    }

    /// The bytes.
    pub fn bytes(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.words)[..self.len]
    }

    /// The bytes, to be written.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut bytemuck::cast_slice_mut(&mut self.words)[..self.len]
    }

    /// The whole words among the bytes.
    pub fn words<W: Word>(&self) -> &[W] {
        &bytemuck::cast_slice(&self.words)[..self.len / size_of::<W>()]
    }

    /// The whole words among the bytes, to be written.
    pub fn words_mut<W: Word>(&mut self) -> &mut [W] {
        &mut bytemuck::cast_slice_mut(&mut self.words)[..self.len / size_of::<W>()]
    }
}

impl From<&[u8]> for Symbols {
    fn from(bytes: &[u8]) -> Self {
        let mut symbols = Self::zeroed(bytes.len());
        symbols.bytes_mut().copy_from_slice(bytes);
        symbols
    }
}

impl fmt::Debug for Symbols {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Symbols({} bytes)", self.len)
    }
}
