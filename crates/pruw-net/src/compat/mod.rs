//! What earlier releases named, stored and sent in other ways.

pub(crate) mod bundle;
mod seal;
