//! Learning from clicks, which say what a user chose and nothing of the rest.
//!
//! An item's bias follows its popularity, and its traits follow those of the items that it is chosen with. Users keep
//! no state: a `step` needs only the rows that it visits, and a `ranker` fits each taste when it is needed.

pub(super) mod central;
mod loss;
mod ranker;
mod scores;
pub(super) mod step;

pub(super) use loss::loss;
pub(super) use ranker::Ranker;
