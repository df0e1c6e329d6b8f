//! What outlasts a process: checkpoints, users' states, and the coordinator's own. Every file is in
//! one `envelope`.

pub(crate) mod checkpoint;
mod envelope;
pub(crate) mod files;
pub(crate) mod identity;
pub(crate) mod ledger;
pub(crate) mod memory;
pub(crate) mod secret;
pub(crate) mod state_folder;
pub(crate) mod states;
