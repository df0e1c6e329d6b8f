//! What outlasts a process: checkpoints, and the coordinator's own state. Every file is in one
//! `envelope`.

pub(crate) mod checkpoint;
pub(crate) mod envelope;
pub(crate) mod files;
pub(crate) mod memory;
pub(crate) mod round_log;
pub(crate) mod secret;
