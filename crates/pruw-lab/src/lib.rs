//! Experiments on any kind of model: commands, config files, run folders, sweeps and reports.
//!
//! Implement [`Program`] and call [`main`]. For burn models, `pruw::Lab` does that.

mod args;
mod cluster_args;
mod commands;
mod config;
mod context;
mod experiment;
mod flags;
mod folder;
mod interrupt;
mod invocation;
mod measure;
pub mod output;
mod program;
mod records;
mod report;
mod results;

pub use context::{Outcome, call, main, main_with};
pub use program::{Program, Setup, WorkerSetup};
