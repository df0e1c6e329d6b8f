//! Parties that break the protocol or attack it, for simulations and tests. Nothing else in this
//! crate imports them.

pub mod cheats;
pub(crate) mod garbage;
pub(crate) mod liar;
mod lying;
pub(crate) mod meddler;
pub(crate) mod observer;
pub(crate) mod reader;
mod seeded_cheats;
pub(crate) mod shards;
pub(crate) mod tallies;

pub(crate) mod lone_rows;
pub(crate) mod watermark;
