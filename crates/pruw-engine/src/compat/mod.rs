//! What earlier releases named, stored and sent in other ways.

pub(crate) mod checkpoints;
pub(crate) mod runs;
pub(crate) mod states;
