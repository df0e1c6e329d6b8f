//! Devices over HTTPS.
//!
//! The `registrar` issues credentials. A `device_link` calls the `door` of a gateway, which admits it by its
//! `limits`, and asks the coordinator's `desk` about turns. A `watch` spreads the registrar's orders.

pub(crate) mod credential_file;
pub(crate) mod desk;
pub(crate) mod device_link;
pub(crate) mod door;
mod limits;
mod origins;
mod rebuff;
pub(crate) mod registrar;
pub(crate) mod server;
pub(crate) mod watch;
