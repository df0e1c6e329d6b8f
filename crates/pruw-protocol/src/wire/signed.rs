//! Statements that bear an Ed25519 signature.

use std::marker::PhantomData;

use ed25519_dalek::{Signature, Signer};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The public half of a [`SigningKey`].
pub type VerifyingKey = [u8; 32];

/// The key of a registrar, a coordinator or a device.
#[derive(Clone)]
pub struct SigningKey(ed25519_dalek::SigningKey);

impl SigningKey {
    /// The key of this `secret`.
    pub fn new(secret: [u8; 32]) -> Self {
        Self(ed25519_dalek::SigningKey::from_bytes(&secret))
    }

    /// What others check its signatures with.
    pub fn public(&self) -> VerifyingKey {
        self.0.verifying_key().to_bytes()
    }

    /// The signature of a `text`, which must begin with its purpose.
    pub fn sign(&self, text: &[u8]) -> Vec<u8> {
        self.0.sign(text).to_bytes().into()
    }

    /// Whether the `signature` of the `text` is that of the `public` key's owner.
    pub fn verify(public: &[u8], text: &[u8], signature: &[u8]) -> bool {
        let key = ed25519_dalek::VerifyingKey::try_from(public);
        key.and_then(|key| key.verify_strict(text, &Signature::from_slice(signature)?)).is_ok()
    }
}

/// Something that is signed.
pub trait Statement: Serialize + DeserializeOwned {
    /// It is signed too, so that no statement passes for one of another kind.
    const PURPOSE: &str;
}

/// A statement in postcard, and the signature of its purpose and those bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signed<T> {
    bytes: Vec<u8>,
    signature: Vec<u8>,
    kind: PhantomData<T>,
}

impl<T: Statement> Signed<T> {
    /// Signs a `statement`.
    pub fn new(statement: &T, key: &SigningKey) -> Self {
        let bytes = postcard::to_allocvec(statement).expect("statements have known lengths");
        Self { signature: key.sign(&Self::text(&bytes)), bytes, kind: PhantomData }
    }

    fn text(bytes: &[u8]) -> Vec<u8> {
        [T::PURPOSE.as_bytes(), bytes].concat()
    }

    /// The statement, if the `signer` has signed it.
    pub fn open(&self, signer: &VerifyingKey) -> Option<T> {
        self.unchecked()
            .filter(|_| SigningKey::verify(signer, &Self::text(&self.bytes), &self.signature))
    }

    /// The statement, whoever has signed it.
    pub fn unchecked(&self) -> Option<T> {
        postcard::from_bytes(&self.bytes).ok()
    }

    /// It as it travels and is stored.
    pub fn to_bytes(&self) -> Vec<u8> {
        postcard::to_allocvec(self).expect("bytes have known lengths")
    }

    /// The way back from [`Signed::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        match postcard::take_from_bytes(bytes) {
            Ok((signed, [])) => Some(signed),
            _ => None,
        }
    }
}
