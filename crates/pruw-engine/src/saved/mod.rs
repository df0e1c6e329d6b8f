//! What outlasts a process: checkpoints, and the coordinator's own state. Every file is in one
//! [`Envelope`](pruw_files::Envelope).

pub(crate) mod checkpoint;
pub(crate) mod files;
pub(crate) mod history;
pub(crate) mod memory;
pub(crate) mod round_log;
pub(crate) mod secret;
