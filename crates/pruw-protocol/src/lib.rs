//! Private read-update-write (PRUW) over databases of limited storage: what all parties share.
//!
//! That is the algebra, the [`Catalog`] of a stored model, and the [`Message`]s that a [`Link`] carries. It
//! does no I/O. Each party has a crate of its own.

#[doc(hidden)]
pub mod algebra;
mod attendance;
mod catalog;
pub mod devices;
mod error;
mod hash;
mod ids;
mod link;
mod manifest;
mod operation;
mod sealing;
mod seed;
#[doc(hidden)]
pub mod seeded;
mod served;
mod shares;
mod table_kind;
mod teams;
#[doc(hidden)]
pub mod threads;
mod traffic;
mod tunnel;
mod turn;
#[doc(hidden)]
pub mod wire;
mod work;

pub use attendance::{Attendance, commonest, highest_beyond};
pub use catalog::{Catalog, check_values};
pub use error::{Error, Failures, set_of};
pub use ids::{Id, Receipt};
pub use link::{Batch, GATEWAY, Link, Outcome};
pub use manifest::Rules;
pub use manifest::{Manifest, TableSpec};
pub use operation::{Exchange, Operation, Port, Replies};
pub use sealing::{BeginKeystream, Sealing, Signer};
pub use served::Served;
pub use shares::Shares;
pub use teams::Teams;
pub use traffic::Traffic;
pub use tunnel::through_gateway;
pub use turn::{Turn, Veil, Verification};
pub use wire::failure::Failure;
pub use wire::frame::{Message, MessageReader};
pub use wire::refusal::Refusal;
pub use wire::symbols::Symbols;
pub use work::{Assignment, Phase, StateCheck, StateProblem, StateUse, Work};
