//! Private read-update-write (PRUW) over databases of limited storage, free of I/O.
//!
//! Most programs need only [`PrivateTable`]. The roles behind it are a [`Client`] for users, a
//! [`Coordinator`] that sets up and commits, and one [`Database`] per party. They share nothing
//! but encoded [`Message`]s, which a [`Link`] carries.

mod audit;
pub mod cheating;
mod client;
mod control;
mod coordinator;
mod database;
mod error;
mod link;
mod maintenance;
mod manifest;
mod message;
mod request;
mod scheme;
mod shares;
mod symbols;
mod table;
mod traffic;

pub use audit::Observer;
pub use client::{Client, Visit};
pub use coordinator::{Coordinator, Rejection, Turn};
pub use database::{Database, Holding, Journal, Limits, Role};
pub use error::{Error, Failure, Refusal};
pub use link::{Batch, Link, LocalLink, Tap};
pub use maintenance::{Survey, Verdict, describe, repair, verify};
pub use manifest::{Catalog, Manifest, TableSpec};
pub use message::{Message, MessageReader};
pub use request::{Id, Receipt};
pub use shares::Shares;
pub use symbols::Symbols;
pub use table::PrivateTable;
pub use traffic::Traffic;
