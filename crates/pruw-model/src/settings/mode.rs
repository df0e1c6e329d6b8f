//! The four ways to train that can be compared.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What travels between users and databases.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// One submodel as `f32`, each way. It hides nothing.
    Plain,
    /// One submodel in the field's fixed point. It hides nothing, and equals `Private` bit for bit.
    Quantized,
    /// Every submodel as `f32`, each way. It hides the index on reading only.
    Whole,
    /// The protocol. It hides the index, the update and the model.
    #[default]
    Private,
    /// Private, through the gateway.
    Gateway,
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_ascii_lowercase())
    }
}

impl Mode {
    /// All four, in the order of a comparison.
    pub const ALL: [Self; 5] =
        [Self::Plain, Self::Quantized, Self::Whole, Self::Private, Self::Gateway];

    /// Whether the model is on databases, by whichever route.
    pub fn is_private(self) -> bool {
        matches!(self, Self::Private | Self::Gateway)
    }
}
