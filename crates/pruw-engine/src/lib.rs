//! pruw's training loop, over flat rows of numbers. It knows a model only as a `Learner`.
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
//! use pruw_model::tables::{Schema, Entry, Hasher, Partition, Rows, Use};
//! use pruw_model::{Error, Learner, LocalRound, Metrics, NewLearner, Notices, Settings, User, UserStates};
//! use pruw_engine::{Run, RunOptions};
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
//!     fn evaluate(&self, _: usize, rows: Rows, _: &UserStates) -> Result<Metrics, Error> {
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
#[cfg(test)]
mod device_tests;
mod devices;
mod footprint;
mod reading;
mod run;
mod saved;
mod states;
#[cfg(test)]
mod store_tests;
#[cfg(test)]
mod toy;
mod worker;
mod worker_keys;

pub use devices::device::{Device, Standing, TurnTaken};
pub use footprint::{Footprint, Workload};
pub use reading::files::{Card, Reading};
pub use reading::reader::Reader;
pub use run::export::StoredModel;
pub use run::handle::Run;
pub use run::options::RunOptions;
pub use run::states::States;
pub use run::stored::StoredRun;
pub use saved::files::write_atomically;
pub use saved::secret::Secret;
pub use states::crowd::keep_states_of_crowd;
pub use worker::Worker;
