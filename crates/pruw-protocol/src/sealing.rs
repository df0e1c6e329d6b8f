//! What a user must have in order to go through a gateway that it does not trust.

use pruw_field::Keystream;

use crate::wire::PublicKey;

/// A user's key for signing.
pub trait Signer: Send + Sync {
    /// What databases know its key by, such as a certificate.
    fn credential(&self) -> &[u8];
    /// Its signature of a `statement`. Every signature has the same length.
    fn sign(&self, statement: &[u8]) -> Vec<u8>;

    /// The number in its credential, if it is a device. Its task knows it as user 0.
    fn device(&self) -> Option<u32> {
        None
    }
}

/// Begins the keystream of a key, of so many bytes. It is ready once its driver has [paused](crate::Port::pause).
pub type BeginKeystream = fn(&[u8; 16], usize) -> Box<dyn Keystream>;

/// A user's own key, and those of the databases.
pub struct Sealing {
    /// Each database's key. They must never come from the gateway.
    pub keys: Vec<PublicKey>,
    /// The user's own.
    pub signer: Box<dyn Signer>,
}
