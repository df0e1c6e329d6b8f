//! Between a model's named tensors and flat rows of submodels.

mod anatomy;
mod hasher;
mod partition;
mod rows;

pub use anatomy::{Anatomy, Entry, Slot, Use};
pub use hasher::Hasher;
pub use partition::{Held, Partition};
pub use rows::Rows;
