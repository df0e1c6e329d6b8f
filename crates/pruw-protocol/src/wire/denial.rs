//! Why a device's credential is not accepted.

use serde::{Deserialize, Serialize};

/// Why a device's credential is not accepted. Trying again does not help.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Denial {
    #[error(
        "the credential is missing, forged or of another cluster, or the key is not the credential's"
    )]
    Forged,
    #[error("the credential has expired: enrol the device again under its number")]
    Expired,
    #[error("the credential has been revoked")]
    Revoked,
    #[error("the credential may only read")]
    ReadOnly,
}
