//! pruw over a network: durable database servers, links to them, and the dispatcher at which workers
//! get their assignments. Everything runs over gRPC with mutual TLS.
//!
//! The calls here block. Use them from ordinary threads, not from within an async runtime.
//!
//! ```
//! use std::sync::Arc;
//!
//! use pruw_field::FieldId;
//! use pruw_net::{Cluster, ClusterLink, KeyOptions, Party, Server, ServerOptions};
//! use pruw_plan::Storage;
//! use pruw_sim::PrivateTable;
//!
//! let folder = tempfile::tempdir()?;
//! let hosts = [1, 2, 3, 4].map(|n| format!("127.0.0.1:2170{n}"));
//! // A bare table has no teams, so a guarded cluster would refuse it.
//! let mut options = KeyOptions::default();
//! options.experiment = true;
//! let cluster = Cluster::create_with(folder.path(), "127.0.0.1:21700", &hosts, 1, &options)?;
//! let mut servers = Vec::new();
//! for database in 0..4 {
//!     servers.push(Server::start(&cluster, database, &ServerOptions::default())?);
//! }
//!
//! let link = Arc::new(ClusterLink::new(&cluster, Party::Coordinator)?);
//! let storage = Storage::new("1x4".parse()?);
//! let mut table = PrivateTable::create(link, &storage, FieldId::M31, &[vec![3], vec![5]])?;
//! assert_eq!(table.read(1)?, [5]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod accept;
mod authorities;
mod book;
mod budget;
mod calling;
mod certificates;
mod cluster;
mod create;
mod devices;
mod devices_url;
mod dispatcher;
mod dispatcher_link;
mod error;
mod gateway;
mod gateway_link;
mod http;
mod intake;
mod join;
mod journal;
mod keys;
mod leases;
mod link;
#[doc(hidden)]
pub mod metrics;
mod party;
mod pins;
mod proto;
mod ranges;
mod secret;
mod server;
mod shard;
mod signatures;
#[cfg(test)]
mod tests;
mod transport;
mod user_range;

pub use cluster::Cluster;
pub use devices::credential_file::CredentialFile;
#[doc(hidden)]
pub use devices::desk::{Desk, DeskCall, DeskReply, Published};
#[doc(hidden)]
pub use devices::device_link::DeviceLink;
pub use devices::registrar::{Enrolment, Registrar};
pub use devices::server::DeviceServer;
#[doc(hidden)]
pub use devices::watch::Watch;
pub use dispatcher::Dispatcher;
pub use dispatcher_link::DispatcherLink;
pub use error::Error;
pub use gateway::GatewayServer;
pub use gateway_link::GatewayLink;
pub use join::{Joining, Minimums};
pub use keys::KeyOptions;
pub use link::{ClusterLink, Health};
pub use metrics::MetricsServer;
pub use party::{NotAParty, Party};
pub use server::{Server, ServerOptions};
pub use user_range::{NotARange, user_range};

pub use leases::Report;
