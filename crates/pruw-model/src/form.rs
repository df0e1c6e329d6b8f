//! How a model's export differs from the tensors that the engine holds.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// What it takes to save a few tensors just as [`Learner::export`](crate::Learner::export) does.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SavedForm {
    /// The metadata of the safetensors file.
    pub metadata: BTreeMap<String, String>,
    /// By path, the tensors that are not simply saved under that path as `f32`.
    pub tensors: BTreeMap<String, SavedTensor>,
}

/// How one tensor is saved.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SavedTensor {
    /// Its names in the file, if it has others than its path. A tied tensor has several.
    pub names: Vec<String>,
    /// Whether it is a matrix that the file holds transposed.
    pub is_transposed: bool,
    /// The type of its values.
    pub precision: Precision,
}

/// A type of floats.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Precision {
    /// IEEE floats of 16 bits.
    Float16,
    /// The upper 16 bits of an `f32`.
    Bfloat16,
    /// This is what the engine holds.
    #[default]
    Float32,
    /// IEEE floats of 64 bits.
    Float64,
}
