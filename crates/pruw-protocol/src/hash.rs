//! Hashes of messages.

use serde::Serialize;
use sha2::{Digest, Sha256};

use crate::ids::Id;

/// A hash, or a tag that is made with one.
pub type Hash = [u8; 32];

/// The hash of a `value`'s encoding. That has all lengths, so different values of a type differ in it.
pub fn hash_of(value: &impl Serialize) -> Hash {
    let encoded = postcard::to_allocvec(value).expect("messages have known lengths");
    Sha256::digest(&*zeroize::Zeroizing::new(encoded)).into()
}

/// The hash of many `symbols`. BLAKE3 is several times as fast as SHA-256 there.
pub fn hash_of_symbols(symbols: &[u8]) -> Hash {
    blake3::hash(symbols).into()
}

/// The first half of a `hash`, which is enough where nobody gains by a collision.
pub fn id_of(hash: &Hash) -> Id {
    Id(*hash.first_chunk().expect("a hash is longer than an id"))
}
