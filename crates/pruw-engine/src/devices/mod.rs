//! Real devices: the `device` itself with its `folder`, and the coordinator's side of them.

pub(crate) mod device;
mod folder;
pub(crate) mod reception;
pub(crate) mod record;
pub(crate) mod users;
