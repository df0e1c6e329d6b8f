//! The tensors of burn modules.

mod builder;
mod fit;
pub(crate) mod generator;
mod inventory;
mod safetensors;
mod walk;
mod weights;

pub(crate) use builder::{Builder, Watch};
pub(crate) use inventory::{Convert, ModelTensor, inventory};
pub(crate) use walk::{Loading, Survey, load, survey, trained_values, uses};
pub use weights::{WeightLayout, Weights};
