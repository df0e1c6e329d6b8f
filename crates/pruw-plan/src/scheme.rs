//! The two ways for a write to reach storage.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How writes reach storage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Scheme {
    /// The paper's: each database adds the writes to its shard, which must carry their noise.
    #[default]
    Direct,
    /// The coordinator gets the writes' sum, and shares a step afresh. Storage then needs less
    /// noise, so users move about half as much, but the whole model travels in every round.
    Relay,
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_ascii_lowercase())
    }
}
