//! Experiments on any kind of model: commands, config files, run folders, sweeps and reports.
//!
//! Implement [`Program`] and call [`main`]. For burn models, `pruw::Lab` does that.
//!
//! This program has no model, so it can plan storage but not train.
//!
//! ```
//! use anyhow::{Result, bail};
//! use clap::{ArgMatches, Command};
//! use pruw_lab::{Program, Setup};
//! use pruw_model::{Learner, NewLearner, Settings};
//!
//! struct Planner;
//!
//! impl Program for Planner {
//!     fn flags(&self) -> Command {
//!         Command::new("planner")
//!     }
//!     fn defaults(&self, _: Option<&ArgMatches>) -> Result<Settings> {
//!         Ok(Settings::default())
//!     }
//!     fn build(&self, _: &ArgMatches, _: &mut Setup) -> Result<NewLearner<dyn Learner + '_>> {
//!         bail!("this program has no model")
//!     }
//!     fn plans_for_its_model(&self) -> bool {
//!         false
//!     }
//!     fn run_own(&self, _: &ArgMatches) -> Result<()> {
//!         Ok(())
//!     }
//! }
//!
//! let outcome = pruw_lab::call(&Planner, ["plan", "--capacities", "1x10"])?;
//! assert_eq!(outcome.json["total_cost"], 5.0);
//! # anyhow::Ok(())
//! ```

mod args;
mod best;
mod cluster_args;
mod command_line;
mod commands;
mod config;
mod context;
mod device_args;
mod dispatch;
mod experiment;
mod flags;
mod folder;
mod ignored;
mod interrupt;
mod invocation;
mod measure;
mod memory;
mod metrics_log;
mod outcome;
// pruw's own programs print through this, so that all output looks alike.
#[doc(hidden)]
pub mod output;
mod program;
mod records;
mod report;
mod results;
mod setting_flags;
mod stored;
mod tensorboard;
mod threads;
mod training;

pub use dispatch::{call, main, main_with};
pub use outcome::Outcome;
pub use program::{DeviceSetup, Program, Setup, WorkerSetup};
