//! The ways to choose codes.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How codes are chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Planner {
    /// The cheapest mix of all codes.
    #[default]
    Optimal,
    /// The paper's Theorem 2 for equal capacities, and its Theorem 1 otherwise.
    Paper,
    /// The paper's baseline without coding: K = 1.
    Divided,
    /// The paper's baseline without division: R = N.
    Coded,
}

impl fmt::Display for Planner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_ascii_lowercase())
    }
}
