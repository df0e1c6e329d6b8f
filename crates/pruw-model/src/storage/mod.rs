//! How rows lie in a store: as numbers, in which tables, and with what beside them.

pub(crate) mod arithmetic;
pub(crate) mod changes;
pub(crate) mod clipping;
pub(crate) mod digits;
pub(crate) mod table_id;
pub mod totals;
pub(crate) mod view;

pub use arithmetic::{Arithmetic, Values};
pub use changes::Changes;
pub use clipping::Clipping;
pub use digits::Digits;
pub use table_id::TableId;
pub use totals::LOSS;
pub use view::View;
