//! One database. It checks each request, records it, and only then changes its state.
//!
//! `state` puts together a type for each of its jobs: `shards`, `staging`, `quotas`, `acceptor`,
//! `keys`, `keyring` and `journal`. `serving` is the part that reads need, under a lock of its own.
//! `visits` answers users, with a `scan` for their reads, and `control` answers the coordinator.
//! `forwarded` turns what comes through a gateway into users' usual messages.

mod acceptor;
mod challenge;
mod control;
mod dealing;
mod dense;
mod devices;
mod forwarded;
mod journal;
mod keyring;
mod keys;
mod opening;
#[cfg(test)]
mod pad_tests;
mod party;
mod policy;
mod quotas;
mod vouchers;
// Only `pruw-migrate` makes records outside this crate.
#[doc(hidden)]
pub mod record;
mod relay;
mod scan;
mod serving;
mod shards;
mod staging;
mod state;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod veil_tests;
mod visits;
mod whole_teams;

pub use forwarded::{Caller, Expander, Verifier};
pub use journal::Journal;
pub use keyring::Keyring;
pub use keys::public_key_of;
pub use party::{Database, Holding, Role};
pub use policy::Policy;
pub use quotas::Limits;
pub use record::{Record, Snapshot};
