//! What users do in a round.

pub(crate) mod batch;
pub(crate) mod clipping;
