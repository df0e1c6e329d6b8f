//! How a round ends.

mod accountant;
pub(crate) mod noise;
pub(crate) mod optimizer;
pub(crate) mod stepper;
