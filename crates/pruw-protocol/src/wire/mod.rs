//! What travels between the parties.

pub(crate) mod frame;
pub(crate) mod request;
pub(crate) mod symbols;
