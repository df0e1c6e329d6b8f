//! Parties that break the protocol or attack it, for simulations and tests. Nothing else in this
//! crate imports them.

pub mod cheats;
mod lying;
pub(crate) mod observer;
