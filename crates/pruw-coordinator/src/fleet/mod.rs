//! Users that come and go. Nobody draws them: they check in, and the `desk` tells each whether it is needed.
//!
//! Times are seconds on the caller's clock, so that the same code serves real and simulated devices.

pub(crate) mod desk;
pub(crate) mod gathering;
pub(crate) mod pace;
#[cfg(test)]
mod tests;
