//! The keys of simulated parties on the gateway's route. They are as real as a cluster's, and live in memory.

use pruw_database::{Caller, Role};
use pruw_field::{Entropy, Noise, NoiseSource};
use pruw_protocol::devices::SigningKey;
use pruw_protocol::{Id, Refusal, Signer};

/// 32 bytes from the operating system, unless that has none.
pub(crate) fn random_secret() -> Option<[u8; 32]> {
    let mut secret = [0; 32];
    Noise::new(NoiseSource::System).ok()?.fill(&mut secret);
    Some(secret)
}

/// A simulated user's key.
pub struct UserKey {
    key: SigningKey,
    credential: [u8; 32],
}

impl UserKey {
    /// The key with this `secret`.
    pub fn new(secret: [u8; 32]) -> Self {
        let key = SigningKey::new(secret);
        Self { credential: key.public(), key }
    }

    /// A [verifier](pruw_database::Verifier) to which every key is a user's, and all are one sender.
    pub fn verify(
        credential: &[u8],
        statement: &[u8],
        signature: &[u8],
    ) -> Result<Caller, Refusal> {
        if !SigningKey::verify(credential, statement, signature) {
            return Err(Refusal::Altered("its signature is wrong".into()));
        }
        Ok(Caller { sender: Id::default(), role: Role::User })
    }
}

impl Signer for UserKey {
    fn credential(&self) -> &[u8] {
        &self.credential
    }

    fn sign(&self, statement: &[u8]) -> Vec<u8> {
        self.key.sign(statement)
    }
}
