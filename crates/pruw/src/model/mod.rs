//! Between burn modules and flat rows of submodels.

mod anatomy;
mod partition;
mod rows;
mod walk;
mod weights;

pub(crate) use anatomy::Anatomy;
pub use partition::{Held, Partition};
pub(crate) use rows::Rows;
pub(crate) use walk::{Loading, load, survey, tensors};
pub use weights::Weights;
pub(crate) use weights::{Hasher, NamedTensor};
