//! One round: draw users, have them tally and train, and finish.
//!
//! `play` is the coordinator's side, and knows users only by the trait in `users`. `phase`, `tally`,
//! `train` and `measure` are the users' side, in the simulator and in a worker alike.

pub(crate) mod defences;
pub(crate) mod draw;
pub(crate) mod federated;
pub(crate) mod leave_out;
pub(crate) mod play;
pub(crate) mod progress;
pub(crate) mod summary;
pub(crate) mod users;
