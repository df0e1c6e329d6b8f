//! What outlasts a process.

pub(crate) mod checkpoint;
pub(crate) mod files;
pub(crate) mod identity;
pub(crate) mod memory;
pub(crate) mod secret;
pub(crate) mod states;
