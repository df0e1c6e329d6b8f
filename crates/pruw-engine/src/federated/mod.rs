//! Evaluation by users: each measures the model on its own data, and only the totals are revealed.
//!
//! A task names its `measures`. Users add their sums to one private row of `totals`, in a step of its
//! own between two rounds, and the coordinator reads that row.

pub(crate) mod losses;
pub(crate) mod measures;
pub(crate) mod totals;
