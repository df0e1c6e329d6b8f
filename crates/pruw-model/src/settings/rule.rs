//! The built-in server optimisers, by name.

use serde::{Deserialize, Serialize};

/// A built-in server optimiser, as in Reddi et al., *Adaptive Federated Optimization*. Δ is the
/// mean change, and η the server's learning rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ServerRule {
    /// η · Δ. At η = 1 this is plain averaging.
    Sgd,
    /// η · m, where m ← β · m + Δ.
    Momentum,
    /// η · m / (√v + ε), where m and v are running means of Δ and Δ², without bias correction.
    Adam,
    /// This is like Adam, but v moves towards Δ² by (1 − β₂) · Δ².
    Yogi,
}

impl ServerRule {
    /// Whether it scales each value's step by that value's past changes.
    pub fn is_adaptive(self) -> bool {
        matches!(self, Self::Adam | Self::Yogi)
    }
}
