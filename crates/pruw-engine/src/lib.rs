//! pruw's training loop, over flat rows of numbers. It knows a model only as a [`Learner`].
//!
//! Programs with burn models use the crate `pruw`, which supplies the learner and passes on what
//! they need from here.
//!
//! This learner has three submodels of one number each, to which its users add 1.
//!
//! ```
//! use std::collections::BTreeMap;
//! use std::io::{self, Write};
//!
//! use pruw_engine::model::{Schema, Entry, Hasher, Partition, Rows, Use};
//! use pruw_engine::{NewLearner, Error, Learner, LocalRound, Metrics, Notices, UserStates, User};
//! use pruw_engine::{Run, RunOptions, Settings};
//!
//! struct Counters(Schema, Notices);
//!
//! impl Learner for Counters {
//!     fn schema(&self) -> &Schema {
//!         &self.0
//!     }
//!     fn notices(&self) -> &Notices {
//!         &self.1
//!     }
//!     fn users(&self) -> usize {
//!         4
//!     }
//!     fn user(&self, user: usize, _round: usize) -> Result<User, Error> {
//!         Ok(User::new([user % 2], 1))
//!     }
//!     fn train(&self, _: &LocalRound, rows: &mut Rows) -> Result<(), Error> {
//!         rows.submodels[0] += 1.0;
//!         Ok(())
//!     }
//!     fn evaluate(&self, rows: Rows, _: &UserStates) -> Result<Metrics, Error> {
//!         Ok(Metrics::default().with("total", rows.submodels.iter().sum::<f32>().into()))
//!     }
//!     fn sha256(&self, rows: &Rows) -> String {
//!         let mut hasher = Hasher::default();
//!         hasher.add("counts", &[3], &rows.submodels);
//!         hasher.finish()
//!     }
//!     fn export(&self, _: &Rows, _: &mut dyn Write) -> io::Result<()> {
//!         Err(io::ErrorKind::Unsupported.into())
//!     }
//!     fn description(&self) -> BTreeMap<String, String> {
//!         BTreeMap::new()
//!     }
//! }
//!
//! let values = vec![0.0; 3];
//! let counts = Entry { path: "counts".into(), shape: vec![3], values, usage: Use::Learned, id: 0 };
//! let (schema, first) = Schema::new(Partition::slices(&[("counts", 0)], 1), vec![counts])?;
//! let learner = NewLearner { learner: Box::new(Counters(schema, Notices::default())), first };
//! let mut settings = Settings::default();
//! settings.cohort = 4;
//! settings.rounds = 2;
//! let summary = Run::new(learner, &settings, &RunOptions::default())?.train(|_round| {})?;
//! assert!((summary.metrics.other["total"] - 4.0).abs() < 1e-3);
//! # Ok::<(), Error>(())
//! ```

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
mod note;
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

pub use error::card::CardError;
pub use error::partition::PartitionError;
pub use error::run::Error;
pub use error::user::UserError;
pub use federated::measures::{Federated, UserMeasures, UserSums};
pub use finish::optimizer::{ServerOptimizer, ServerStep};
pub use learner::{Learner, NewLearner};
pub use local_round::LocalRound;
pub use metrics::Metrics;
pub use notices::Notices;
pub use reading::files::{Card, Reading};
pub use reading::form::{Precision, SavedForm, SavedTensor};
pub use reading::reader::Reader;

pub use record::{
    Absence, Best, Bytes, CoordinatorBytes, Cost, Incidents, Privacy, Round, Summary, TableSummary,
};
pub use run::handle::Run;
pub use run::options::RunOptions;
pub use run::states::States;
pub use run::stored::StoredRun;
pub use saved::files::write_atomically;
pub use saved::secret::Secret;
pub use settings::given::Settings;
pub use settings::mode::Mode;
pub use settings::rule::ServerRule;
pub use settings::schedule::Schedule;
pub use settings::weighting::Weighting;
pub use states::held::UserStates;
pub use store::design::Design;
pub use user::{Submodel, User};
pub use worker::Worker;
// These are plumbing for pruw's other crates.
#[doc(hidden)]
pub use {
    error::run::require,
    names::{SubmodelNames, submodel_name},
    note::round_in_note,
    saved::checkpoint::stored_description,
    saved::identity::FREE_SETTINGS,
    saved::ledger::keeps_states_in_note,
    settings::resolved::Resolved,
    simulation::crowd::keep_states_of_crowd,
    store::footprint::{Footprint, Workload},
    store::plain_access::bytes_in_the_clear,
};
