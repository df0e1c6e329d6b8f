//! Between a model's named tensors and flat rows of submodels.

mod anatomy;
mod copy;
mod hasher;
mod held;
mod owners;
mod partition;
mod rows;

pub use anatomy::{Anatomy, Slot};
pub use copy::Located;
pub use hasher::Hasher;
pub use held::{Held, Watcher, watched};
pub use owners::{Entry, Use};
pub use partition::Partition;
pub use rows::Rows;
