//! The names by which messages refer to models, steps and writes.

use std::fmt;

use pruw_field::Entropy;
use pruw_plan::DatabaseSet;
use serde::{Deserialize, Serialize};

/// The name of a visit, a write or a stored model. It says nothing about their content.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Id(pub [u8; 16]);

/// How the id of a device begins. That of a certificate is a hash, and so never does.
const OF_DEVICE: &[u8; 12] = b"pruw device ";

impl Id {
    /// What stands for the device of this `number` as a sender, whichever key it has.
    pub fn of_device(number: u32) -> Self {
        let mut id = Self::default();
        id.0[..OF_DEVICE.len()].copy_from_slice(OF_DEVICE);
        id.0[OF_DEVICE.len()..].copy_from_slice(&number.to_be_bytes());
        id
    }

    /// The number of the device that it stands for, if it does.
    pub fn device(self) -> Option<u32> {
        Some(u32::from_be_bytes(self.0.strip_prefix(OF_DEVICE)?.try_into().ok()?))
    }

    /// A fresh id.
    pub fn random(entropy: &mut dyn Entropy) -> Self {
        let mut id = Self::default();
        entropy.fill(&mut id.0);
        id
    }
}

impl From<[u8; 16]> for Id {
    fn from(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }
}

impl From<Id> for [u8; 16] {
    fn from(id: Id) -> Self {
        id.0
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}

/// Which state of which model a request means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ModelStep {
    /// The model's id.
    pub model: Id,
    /// The number of commits before it.
    #[serde(with = "postcard::fixint::le")]
    pub step: u64,
}

/// A user's word that a write is durably staged on every database that must apply it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Receipt {
    /// The write.
    pub write: Id,
    /// The databases that must apply it.
    pub holders: DatabaseSet,
}

impl Receipt {
    /// The receipt for `write`, staged on `holders`.
    pub fn new(write: Id, holders: DatabaseSet) -> Self {
        Self { write, holders }
    }
}
