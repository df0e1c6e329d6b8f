//! pruw's training loop, over flat rows of numbers. It knows a model only as a [`Learner`].
//!
//! Programs with burn models use the crate `pruw`, which supplies the learner and passes on what
//! they need from here.

pub mod audit;
mod compat;
mod error;
mod federated;
mod finish;
mod job;
mod learner;
mod local_round;
mod metrics;
pub mod model;
mod names;
mod notices;
mod panics;
mod reading;
mod record;
mod round;
mod run;
mod saved;
mod seeds;
mod settings;
mod simulation;
mod states;
mod store;
#[cfg(test)]
mod toy;
mod user;
mod wish_reader;
mod wishes;
mod worker;

pub use error::Error;
pub use federated::measures::{Federated, UserMeasures, UserSums};
pub use finish::optimizer::{ServerOptimizer, ServerStep};
pub use learner::{Draft, Learner};
pub use local_round::LocalRound;
pub use metrics::Metrics;
pub use notices::Notices;
pub use reading::card::Card;
pub use reading::form::{Precision, SavedForm, SavedTensor};
pub use reading::reader::Reader;
pub use reading::tensors::Reading;
pub use record::{
    Absence, Best, Bytes, CoordinatorBytes, Cost, Incidents, Privacy, Round, Summary, TableSummary,
};
pub use run::handle::Run;
pub use run::options::RunOptions;
pub use run::stored::StoredRun;
pub use saved::files::write_atomically;
pub use saved::secret::Secret;
pub use settings::given::Settings;
pub use settings::mode::Mode;
pub use settings::rule::ServerRule;
pub use settings::schedule::Schedule;
pub use settings::weighting::Weighting;
pub use states::held::States;
pub use store::design::Design;
pub use user::{Submodel, User};
pub use worker::Worker;
// These are plumbing for pruw's other crates, and the earlier names of types.
#[doc(hidden)]
pub use {
    compat::names::{Apart, Lesson},
    error::require,
    names::{SubmodelNames, submodel_name},
    saved::checkpoint::stored_description,
    saved::identity::FREE_SETTINGS,
    saved::ledger::{keeps_states_in_note, round_in_note},
    settings::resolved::Resolved,
    simulation::crowd::keep_states_of_crowd,
    store::footprint::{Footprint, Workload},
};
