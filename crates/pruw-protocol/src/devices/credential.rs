//! The registrar's word that a key is a device's, and how a device proves that it has that key.

use serde::{Deserialize, Serialize};

use crate::Signer;
use crate::wire::denial::Denial;
use crate::wire::orders::Orders;
use crate::wire::signed::{Signed, SigningKey, Statement, VerifyingKey};

/// What a token's signature is of. A device signs nothing else that begins so.
const TOKEN_TEXT: &[u8] = b"pruw token";
const SIGNATURE_BYTES: usize = 64;

/// Who a device is, and what it may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Credential {
    /// Its team goes by this, so a reinstalled device keeps it.
    pub number: u32,
    /// It counts the registrar's credentials, so that a revocation spares later ones.
    pub serial: u64,
    /// The device's own key.
    pub key: VerifyingKey,
    /// In seconds since 1970.
    pub expires: u64,
    /// Otherwise it may only read.
    pub may_write: bool,
}

impl Statement for Credential {
    const PURPOSE: &str = "pruw credential";
}

impl Credential {
    /// The credential in these `bytes`, if the `registrar` has issued it and its device has made the `signature` of the `text`.
    pub fn of_signer(
        bytes: &[u8],
        registrar: &VerifyingKey,
        text: &[u8],
        signature: &[u8],
    ) -> Result<Self, Denial> {
        let credential =
            Signed::<Self>::from_bytes(bytes).and_then(|signed| signed.open(registrar));
        credential
            .filter(|credential| SigningKey::verify(&credential.key, text, signature))
            .ok_or(Denial::Forged)
    }

    /// The credential in a device's `token`, and its bytes.
    pub fn in_token<'a>(
        token: &'a [u8],
        registrar: &VerifyingKey,
    ) -> Result<(Self, &'a [u8]), Denial> {
        let (bytes, signature) =
            token.split_last_chunk::<SIGNATURE_BYTES>().ok_or(Denial::Forged)?;
        Ok((Self::of_signer(bytes, registrar, TOKEN_TEXT, signature)?, bytes))
    }

    /// Fails unless it holds `now`, under these `orders`.
    pub fn check(&self, orders: &Orders, now: u64) -> Result<(), Denial> {
        if orders.excused.contains(&self.number)
            || orders.revoked.get(&self.number).is_some_and(|&last| self.serial <= last)
        {
            return Err(Denial::Revoked);
        }
        if self.expires < now { Err(Denial::Expired) } else { Ok(()) }
    }
}

/// A device's key, with its credential.
#[derive(Clone)]
pub struct DeviceKey {
    key: SigningKey,
    bytes: Vec<u8>,
    credential: Credential,
}

impl DeviceKey {
    /// Fails unless the `signed` credential is for this `key`.
    pub fn new(key: SigningKey, signed: &Signed<Credential>) -> Result<Self, Denial> {
        let credential = signed.unchecked().filter(|credential| credential.key == key.public());
        Ok(Self { credential: credential.ok_or(Denial::Forged)?, bytes: signed.to_bytes(), key })
    }

    /// What its credential says.
    pub fn holder(&self) -> Credential {
        self.credential
    }

    /// What it shows the gateway. Databases see the credential too, but cannot make this of it.
    pub fn token(&self) -> Vec<u8> {
        [self.bytes.clone(), self.key.sign(TOKEN_TEXT)].concat()
    }
}

impl Signer for DeviceKey {
    fn credential(&self) -> &[u8] {
        &self.bytes
    }

    fn sign(&self, statement: &[u8]) -> Vec<u8> {
        self.key.sign(statement)
    }

    fn device(&self) -> Option<u32> {
        Some(self.credential.number)
    }
}
