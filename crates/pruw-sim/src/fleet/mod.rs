//! Simulated devices, which come and go. They check in at the coordinator's own desk, on a clock of their own.

mod availability;
pub(crate) mod users;
