//! The ways in which files name and lay out tensors.

use serde::{Deserialize, Serialize};

/// How tensors are named and laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[value(rename_all = "lower")]
#[non_exhaustive]
pub enum WeightLayout {
    /// As burn-store and pruw save them
    Burn,
    /// Linear weights are `[out, in]`, and norms have `weight` and `bias`
    PyTorch,
    /// As burn holds them in memory
    Memory,
}
