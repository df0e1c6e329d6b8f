//! pruw's training loop, over flat rows of numbers. It knows a model only as a [`Learner`].
//!
//! Programs with burn models use the crate `pruw`, which supplies the learner and passes on what
//! they need from here.

pub mod audit;
mod error;
mod files;
mod identity;
mod job;
mod learner;
mod lesson;
pub mod model;
mod notices;
mod privacy;
mod record;
mod run;
mod schedule;
mod secret;
mod seeds;
mod settings;
mod states;
mod step;
mod store;
#[cfg(test)]
mod toy;
mod users;
mod worker;

pub use error::{Error, require};
pub use files::write_atomically;
pub use identity::FREE_SETTINGS;
pub use learner::{Draft, Learner, User};
pub use lesson::Lesson;
pub use notices::Notices;
pub use record::{Absence, Apart, Bytes, Cost, Incidents, Metrics, Privacy, Round, Summary};
pub use run::{Run, RunOptions, StoredRun, round_in_note, stored_description};
pub use schedule::Schedule;
pub use secret::Secret;
pub use settings::{Mode, Settings};
pub use states::States;
pub use step::{ServerOptimizer, ServerRule, ServerStep};
pub use store::Design;
pub use worker::Worker;
