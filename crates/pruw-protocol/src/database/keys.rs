//! The keys that pairs of databases share, and the coordinator does not have.
//!
//! They come from X25519 between keys that live only in memory. The coordinator passes the public
//! halves on, so databases need no connections to each other.

use std::collections::HashMap;

use pruw_field::{Entropy, Noise, NoiseSource};
use x25519_dalek::{PublicKey, SharedSecret, StaticSecret};

use crate::Refusal;
use crate::wire::control::PadKey;

#[derive(Default)]
pub(super) struct PadKeys(Option<Keys>);

pub(super) struct Keys {
    secret: StaticSecret,
    pub(super) public: PadKey,
    /// The secret that it shares with each other database, and the public key that this was made
    /// with.
    shared: HashMap<usize, (PadKey, SharedSecret)>,
}

impl PadKeys {
    /// Its keys, which are made at the first call.
    pub(super) fn get(&mut self) -> Result<&mut Keys, Refusal> {
        if let Some(keys) = self.0.take() {
            return Ok(self.0.insert(keys));
        }
        let mut bytes = zeroize::Zeroizing::new([0; 32]);
        Noise::new(NoiseSource::System).map_err(Refusal::malformed)?.fill(&mut *bytes);
        let secret = StaticSecret::from(*bytes);
        let public = PublicKey::from(&secret).to_bytes();
        Ok(self.0.insert(Keys { secret, public, shared: HashMap::new() }))
    }
}

impl Keys {
    /// What it shares with database `other`, whose public key is `key`.
    pub(super) fn shared_with(&mut self, other: usize, key: PadKey) -> &SharedSecret {
        if self.shared.get(&other).is_none_or(|(known, _)| *known != key) {
            self.shared.insert(other, (key, self.secret.diffie_hellman(&key.into())));
        }
        &self.shared[&other].1
    }
}
