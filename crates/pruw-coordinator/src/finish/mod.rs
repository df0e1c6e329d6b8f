//! How a round ends. Its writes land directly, or their sums become a step: `noise`, a limit and an
//! `optimizer`, in that order.

pub(crate) mod accountant;
mod built_in;
pub(crate) mod ending;
pub(crate) mod noise;
pub(crate) mod stepper;
