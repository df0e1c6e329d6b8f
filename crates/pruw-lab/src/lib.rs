//! Experiments on any kind of model: commands, config files, run folders, sweeps and reports.
//!
//! Implement [`Program`] and call [`main`]. For burn models, `pruw::Lab` does that.

mod args;
mod best;
mod cluster_args;
mod command_line;
mod commands;
mod compat;
mod config;
mod context;
mod dispatch;
mod experiment;
mod flags;
mod folder;
mod interrupt;
mod invocation;
mod measure;
mod memory;
mod outcome;
// pruw's own programs print through this, so that all output looks alike.
#[doc(hidden)]
pub mod output;
mod program;
mod records;
mod report;
mod results;
mod stored;
mod tensorboard;
mod threads;
mod training;

pub use dispatch::{call, main, main_with};
pub use outcome::Outcome;
pub use program::{Program, Setup, WorkerSetup};
