//! Whatever stores the tables: one server that sees everything, or the private databases.
//!
//! The training loop sees only the traits in `interface`.

pub(crate) mod access;
pub(crate) mod arithmetic;
mod clear_table;
pub(crate) mod design;
pub(crate) mod digits;
pub(crate) mod footprint;
pub(crate) mod held_visits;
pub(crate) mod interface;
pub(crate) mod look;
pub(crate) mod plain;
pub(crate) mod plain_access;
pub(crate) mod private;
pub(crate) mod private_access;
pub(crate) mod retry;
pub(crate) mod table_id;
#[cfg(test)]
mod tests;
pub(crate) mod view;
