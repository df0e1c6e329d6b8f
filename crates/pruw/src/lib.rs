//! Federated submodel learning for [burn] models, with private reads and writes.
//!
//! Describe a model, its [`Partition`] and its users as a [`Task`]; a [`Run`] trains it in any
//! [`Mode`] and counts every byte. In private mode no database learns which submodel a user
//! visits, what it writes, or the model, as long as no more than `collusion` databases pool what
//! they see.
//!
//! ```
//! use pruw::datasets::Dataset;
//! use pruw::tasks::{ImageOptions, ImageTask, Recipe};
//!
//! let task = ImageTask::new(Dataset::bundled(), &ImageOptions::new(Recipe::Classes))?;
//! let mut settings = Recipe::Classes.settings();
//! settings.rounds = 2;
//! let summary = pruw::Run::new(&task, &settings)?.train(|_round| {})?;
//! assert!(summary.cost.total < 6.2);
//! # Ok::<(), pruw::Error>(())
//! ```

pub mod audit;
mod builder;
mod device;
pub mod fast;
mod lab;
mod learner;
mod loader;
mod local;
mod lookup;
mod mistakes;
mod model;
mod run;
mod task;
pub mod tasks;
mod user_device;
mod worker;

pub use anyhow;
pub use burn;
pub use clap;
pub use device::device;
pub use lab::{Lab, main};
pub use loader::Loader;
pub use local::Local;
pub use lookup::GlobalIds;
pub use model::{WeightLayout, Weights};
pub use ndarray;
pub use pruw_coordinator::{
    Absence, Best, CoordinatorBytes, Cost, Privacy, Round, Summary, TableSummary,
};
pub use pruw_datasets as datasets;
pub use pruw_engine::{
    Card, Reader, Reading, RunOptions, Secret, Standing, States, TurnTaken, write_atomically,
};
pub use pruw_field as field;
pub use pruw_field::{FieldId, NoiseSource};
pub use pruw_lab::{DeviceSetup, Outcome, Setup, WorkerSetup};
pub use pruw_model::tables::{Held, Partition};
pub use pruw_model::{
    Breach, Bytes, CardError, Error, Federated, Incidents, Metrics, Mode, PartitionError,
    ReleasedRow, Schedule, ServerOptimizer, ServerRule, ServerStep, Settings, Submodel, User,
    UserError, UserMeasures, UserSums, Weighting,
};
pub use pruw_net as net;
pub use pruw_plan as plan;
pub use pruw_plan::{Bucketing, Route, Scheme};
pub use pruw_protocol as protocol;
pub use pruw_protocol::{Error as ProtocolError, Traffic};
pub use pruw_sim::PrivateTable;
pub use run::Run;
pub use serde;
pub use task::Task;
pub use user_device::Device;
pub use worker::Worker;
