//! A device's side of pruw: what it remembers, and its calls.

pub(crate) mod calls;
pub(crate) mod memory;
