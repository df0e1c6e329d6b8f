//! One server that sees everything: the `plain`, `quantized` and `whole` modes.

pub(crate) mod access;
pub(crate) mod server;
pub(crate) mod table;
