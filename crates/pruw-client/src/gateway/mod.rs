//! The gateway's route: one hidden symbol for each value, and a check of all that comes back.

mod calls;
mod hide;
mod read;
mod write;
