//! Real devices: the `device` itself with its `folder`, and the coordinator's side of them.

pub(crate) mod device;
mod folder;
#[cfg(test)]
mod http_tests;
#[cfg(test)]
mod pilot;
pub(crate) mod reception;
pub(crate) mod record;
#[cfg(test)]
mod tests;
pub(crate) mod users;
