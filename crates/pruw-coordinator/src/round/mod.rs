//! One round: draw users, have them tally and train, and finish.
//!
//! `play` leads it, and knows users only by the trait in `users`. Their side is in `pruw-client`.

pub(crate) mod defences;
pub(crate) mod draw;
pub(crate) mod federated;
pub(crate) mod garbage;
pub(crate) mod leave_out;
pub(crate) mod play;
pub(crate) mod progress;
pub(crate) mod screening;
pub(crate) mod summary;
pub(crate) mod training_loop;
pub(crate) mod users;
