//! Private read-update-write (PRUW) over databases of limited storage, free of I/O.
//!
//! Most programs need only [`PrivateTable`]. The roles behind it are a [`Client`] for users, a
//! [`Coordinator`] that sets up and commits, and one [`Database`] per party. They share nothing
//! but encoded [`Message`]s, which a [`Link`] carries.

mod algebra;
mod client;
mod coordinator;
mod database;
mod error;
mod link;
mod maintenance;
mod manifest;
mod private_table;
mod shares;
mod simulation;
mod traffic;
mod wire;

pub use client::{Client, Visit};
pub use coordinator::{Coordinator, Rejection, Turn};
pub use database::{Database, Holding, Journal, Limits, Role};
pub use error::{Error, Failure, Refusal};
pub use link::{Batch, Link, LocalLink, Tap};
pub use maintenance::{Survey, Verdict, describe, repair, verify};
pub use manifest::{Catalog, Manifest, TableSpec};
pub use private_table::PrivateTable;
pub use shares::Shares;
pub use simulation::cheats as cheating;
pub use simulation::observer::Observer;
pub use traffic::Traffic;
pub use wire::frame::{Message, MessageReader};
pub use wire::request::{Id, Receipt};
pub use wire::symbols::Symbols;
