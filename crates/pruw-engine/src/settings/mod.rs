//! How a run trains and stores.

pub(crate) mod given;
pub(crate) mod schedule;
