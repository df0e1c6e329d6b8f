//! Private read-update-write (PRUW) over databases of limited storage, free of I/O.
//!
//! Most programs need only [`PrivateTable`]. The roles behind it are a [`Client`] for users, a
//! [`Coordinator`] that sets up and commits, and one [`Database`] per party. They share nothing
//! but encoded [`Message`]s, which a [`Link`] carries.
//!
//! ```
//! use pruw_field::FieldId;
//! use pruw_plan::Storage;
//! use pruw_protocol::PrivateTable;
//!
//! // None of the four databases learns the values, or which row is meant.
//! let storage = Storage::new("1x4".parse()?);
//! let mut table = PrivateTable::new(&storage, FieldId::M31, &[vec![3], vec![5]])?;
//! table.update(1, |row| row[0] += 2)?;
//! assert_eq!(table.read(1)?, [7]);
//! # Ok::<(), pruw_protocol::Error>(())
//! ```

mod absences;
mod algebra;
mod attendance;
mod catalog;
mod client;
mod compat;
mod coordinator;
mod database;
mod error;
mod link;
mod local_link;
mod maintenance;
mod manifest;
mod operation;
mod private_table;
mod shares;
mod simulation;
mod status;
mod traffic;
mod turn;
mod visit;
mod wire;
mod work;

pub use catalog::Catalog;
pub use client::Client;
pub use coordinator::agreement::Veil;
pub use coordinator::party::Coordinator;
pub use coordinator::rejection::Rejection;
pub use coordinator::step::{ScreenedStep, StagedStep, Verification};
pub use database::journal::Journal;
pub use database::party::{Database, Holding, Role};
pub use database::quotas::Limits;
pub use error::{Error, Failure};
pub use link::{Batch, Link, Outcome};
pub use local_link::{LocalLink, Tap};
pub use maintenance::{Survey, Verdict, repair, verify};
pub use manifest::{Manifest, TableSpec};
pub use operation::{Exchange, Operation, Port};
pub use private_table::PrivateTable;
pub use shares::Shares;
pub use simulation::linked_client::LinkedClient;
pub use status::{describe, present_turn, statuses};

pub use simulation::cheats::Cheat;
pub use simulation::observer::Observer;
#[doc(hidden)]
pub use simulation::{
    liar::Liar,
    reader::{ChangeRank, rank_of_change},
};
pub use traffic::Traffic;
pub use turn::Turn;
pub use visit::Visit;
pub use wire::frame::{Message, MessageReader};
pub use wire::ids::{Id, Receipt};
pub use wire::refusal::Refusal;
pub use wire::symbols::Symbols;
pub use work::{Assignment, Phase, StateCheck, StateProblem, StateUse, Work};
