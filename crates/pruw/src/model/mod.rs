//! The tensors of burn modules.

mod walk;
mod weights;

pub(crate) use walk::{Loading, load, survey, tensors, uses};
pub(crate) use weights::NamedTensor;
pub use weights::Weights;
