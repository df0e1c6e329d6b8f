//! pruw over a network: durable database servers, links to them, and the dispatcher at which workers
//! get their assignments. Everything runs over gRPC with mutual TLS.
//!
//! The calls here block. Use them from ordinary threads, not from within an async runtime.

mod accept;
mod authorities;
mod budget;
mod certificates;
mod cluster;
mod compat;
mod create;
mod dispatcher;
mod dispatcher_link;
mod error;
mod journal;
mod keys;
mod leases;
mod link;
mod party;
mod proto;
mod protocol;
mod secret;
mod server;
mod shard;
mod states;
#[cfg(test)]
mod tests;
mod transport;
mod work;

pub use cluster::{Cluster, user_range};
#[doc(hidden)]
pub use compat::names::{Desk, DeskLink};
pub use dispatcher::Dispatcher;
pub use dispatcher_link::DispatcherLink;
pub use error::Error;
pub use keys::KeyOptions;
pub use link::{ClusterLink, Health};
pub use party::Party;
pub use server::{Server, ServerOptions};
pub use states::{StateCheck, StateProblem, StateUse};
pub use work::{Assignment, Phase, Totals, Work};
