//! How a round ends. Its writes land directly, or their sums become a step: noise or rows held back, a
//! limit and an optimiser, in that order.

pub(crate) mod accountant;
mod built_in;
pub(crate) mod ending;
pub(crate) mod noise;
mod released;
pub(crate) mod stepper;
