//! The keys that pairs of databases share, and the coordinator does not have.
//!
//! They come from X25519. The coordinator passes the public halves on, so databases need no connections to
//! each other. A guarded cluster's file pins those; elsewhere the keys live only in memory.

use std::collections::HashMap;

use hkdf::Hkdf;
use pruw_field::{Entropy, Noise, NoiseSource};
use pruw_protocol::Refusal;
use pruw_protocol::wire::{Hash, PublicKey, hash_of};
use serde::Serialize;
use sha2::Sha256;
use x25519_dalek::{SharedSecret, StaticSecret};
use zeroize::Zeroizing;

pub(super) struct PairKeys {
    database: usize,
    keys: Option<Keys>,
}

pub(super) struct Keys {
    database: usize,
    secret: StaticSecret,
    pub(super) public: PublicKey,
    /// The secret that it shares with each other database, and the public key that this was made
    /// with.
    shared: HashMap<usize, (PublicKey, SharedSecret)>,
}

impl PairKeys {
    pub(super) fn new(database: usize) -> Self {
        Self { database, keys: None }
    }

    pub(super) fn with_secret(database: usize, secret: [u8; 32]) -> Self {
        Self { database, keys: Some(Keys::new(database, secret)) }
    }

    /// Its keys, which are made at the first call unless it was given some.
    pub(super) fn get(&mut self) -> Result<&mut Keys, Refusal> {
        if let Some(keys) = self.keys.take() {
            return Ok(self.keys.insert(keys));
        }
        let mut bytes = Zeroizing::new([0; 32]);
        Noise::new(NoiseSource::System).map_err(Refusal::malformed)?.fill(&mut *bytes);
        Ok(self.keys.insert(Keys::new(self.database, *bytes)))
    }
}

/// The public key of a database that has this `secret`.
pub fn public_key_of(secret: [u8; 32]) -> PublicKey {
    x25519_dalek::PublicKey::from(&StaticSecret::from(secret)).to_bytes()
}

impl Keys {
    fn new(database: usize, secret: [u8; 32]) -> Self {
        Self {
            database,
            secret: secret.into(),
            public: public_key_of(secret),
            shared: HashMap::new(),
        }
    }

    /// The key of its pair with database `other`, whose public key is `key`.
    ///
    /// Both databases' numbers go into it. Otherwise a database could report a third one's public key
    /// as its own, and its neighbour's two pads would be equal and cancel.
    pub(super) fn pair_key(&mut self, other: usize, key: PublicKey) -> Zeroizing<Hash> {
        let mut pair = [(self.database, self.public), (other, key)];
        pair.sort_unstable();
        Zeroizing::new(derive(self.bare_secret(other, key).as_bytes(), &("pruw pair", pair)))
    }

    /// The result of X25519 with database `other`, whose public key is `key`.
    fn bare_secret(&mut self, other: usize, key: PublicKey) -> &SharedSecret {
        if self.shared.get(&other).is_none_or(|(known, _)| *known != key) {
            self.shared.insert(other, (key, self.secret.diffie_hellman(&key.into())));
        }
        &self.shared[&other].1
    }
}

/// A key for one `purpose`, from a `secret`, by HKDF-SHA-256.
pub(super) fn derive(secret: &[u8; 32], purpose: &impl Serialize) -> Hash {
    let mut key = Hash::default();
    Hkdf::<Sha256>::new(None, secret)
        .expand(&hash_of(purpose), &mut key)
        .expect("one hash is a valid length");
    key
}
