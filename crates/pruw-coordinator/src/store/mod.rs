//! The coordinator's side of whatever stores the tables. The training loop sees only `interface`.

pub(crate) mod design;
pub(crate) mod interface;
pub(crate) mod private;
pub(crate) mod retry;
