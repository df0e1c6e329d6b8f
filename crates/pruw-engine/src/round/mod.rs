//! One round: draw users, have them tally and train, and finish.
//!
//! `play` is the coordinator's side, and knows users only by the trait in `users`. `phase`, `tally`,
//! `train` and `measure` are the users' side, in the simulator and in a worker alike.

pub(crate) mod batch;
pub(crate) mod clipping;
pub(crate) mod draw;
pub(crate) mod leave_out;
pub(crate) mod measure;
pub(crate) mod phase;
pub(crate) mod play;
pub(crate) mod progress;
pub(crate) mod remote;
pub(crate) mod report;
mod tally;
pub(crate) mod teams;
mod train;
pub(crate) mod users;
