//! Hashes of messages.

use serde::Serialize;
use sha2::{Digest, Sha256};

/// A SHA-256 hash, or a tag that is made with one.
pub type Hash = [u8; 32];

/// The hash of a `value`'s encoding. That has all lengths, so different values of a type differ in it.
pub fn hash_of(value: &impl Serialize) -> Hash {
    let encoded = postcard::to_allocvec(value).expect("messages have known lengths");
    Sha256::digest(&*zeroize::Zeroizing::new(encoded)).into()
}
