//! Turns what earlier releases stored into today's formats. No other crate knows of those releases.
//!
//! Each function is called where its kind of file is opened, and leaves today's format as it is.
//! docs/formats.md lists the formats with their versions and fixtures.

mod card;
mod checkpoint;
mod cluster;
mod job;
mod journal;
mod packed;
mod settings;
mod states;

pub use card::card;
pub use checkpoint::{checkpoint, memory, note};
pub use cluster::{authorities, carried_secret, cluster_file};
pub use job::{Seal, encrypted_job, identity};
pub use journal::journal;
pub use settings::config;
pub use states::{DatedStates, has_user_folders, user_folders};
