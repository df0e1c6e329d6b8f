//! pruw's training loop, over flat rows of numbers. It knows a model only as a [`Learner`].
//!
//! Programs with burn models use the crate `pruw`, which supplies the learner and passes on what
//! they need from here.

pub mod audit;
mod compat;
mod error;
mod finish;
mod job;
mod learner;
mod local_round;
pub mod model;
mod notices;
mod record;
mod round;
mod run;
mod saved;
mod seeds;
mod settings;
mod store;
#[cfg(test)]
mod toy;
mod worker;

#[doc(hidden)]
pub use compat::names::{Apart, Lesson};
pub use error::{Error, require};
pub use finish::optimizer::{ServerOptimizer, ServerRule, ServerStep};
pub use learner::{Draft, Learner, User};
pub use local_round::LocalRound;
pub use notices::Notices;
pub use record::{
    Absence, Bytes, CoordinatorBytes, Cost, Incidents, Metrics, Privacy, Round, Summary,
};
pub use run::{Run, RunOptions, StoredRun, round_in_note, stored_description};
pub use saved::files::write_atomically;
pub use saved::identity::FREE_SETTINGS;
pub use saved::secret::Secret;
pub use saved::states::States;
pub use settings::given::{Mode, Settings};
pub use settings::schedule::Schedule;
pub use store::Design;
pub use worker::Worker;
