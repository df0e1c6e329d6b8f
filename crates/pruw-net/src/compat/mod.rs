//! What earlier releases named, stored and sent in other ways.

pub(crate) mod bundle;
pub(crate) mod names;
mod seal;
pub(crate) mod workers;
