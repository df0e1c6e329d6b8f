//! Between a model's named tensors and its tables.
//!
//! A model is a list of tables. A [`Table`] has submodels of one length, and a user visits a public
//! number of them. What every user trains is the last table, which has one row. A [`Partition`] says
//! which tensors make which table, and a [`Schema`] is that partition applied to a model.

mod copy;
mod hasher;
mod held;
mod outline;
mod owners;
mod partition;
mod patterns;
mod rows;
mod schema;
mod slot;
mod table;
mod tensors;

pub use copy::Located;
pub use hasher::Hasher;
pub(crate) use held::HeldRows;
pub use held::{Held, Watcher, watched};
pub(crate) use outline::Outline;
pub use owners::{Entry, Use};
pub use partition::Partition;
pub use patterns::{listed, quoted};
pub use rows::Rows;
pub use schema::Schema;
pub use slot::Slot;
pub use table::Table;
