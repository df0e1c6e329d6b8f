//! Users who run in the coordinator's process, and the ways in which they misbehave. A worker runs
//! none of this.

mod cheats;
pub(crate) mod crowd;
pub(crate) mod databases;
pub(crate) mod users;
