//! A user's part in a round: it adds its weights to the `tally`, `train`s, or `measure`s.

pub(crate) mod batch;
pub(crate) mod losses;
pub(crate) mod measure;
pub(crate) mod phase;
pub(crate) mod tally;
pub(crate) mod train;
