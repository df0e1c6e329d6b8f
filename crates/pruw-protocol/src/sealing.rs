//! What a user must have in order to go through a gateway that it does not trust.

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

/// A user's own key, and those of the databases.
pub struct Sealing {
    /// Each database's key. They must never come from the gateway.
    pub keys: Vec<PublicKey>,
    /// The user's own.
    pub signer: Box<dyn Signer>,
}
