//! One database. It checks each request, records it, and only then changes its state.
//!
//! `state` puts together a type for each of its jobs: `shards`, `staging`, `quotas`, `acceptor`,
//! `keys`, `keyring` and `journal`. `visits` answers users, with a `scan` for their reads, and
//! `control` answers the coordinator.

mod acceptor;
mod challenge;
mod control;
mod dealing;
mod journal;
mod keyring;
mod keys;
#[cfg(test)]
mod pad_tests;
mod party;
mod quotas;
mod record;
mod relay;
mod scan;
mod shards;
mod staging;
mod state;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod veil_tests;
mod visits;

pub use journal::Journal;
pub use party::{Database, Holding, Role};
pub use quotas::Limits;
