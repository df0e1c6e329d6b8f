//! What users keep between rounds.

pub(crate) mod folder;
pub(crate) mod held;
