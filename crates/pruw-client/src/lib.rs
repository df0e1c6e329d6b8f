//! A user's side of pruw, from its wishes to its receipts.
//!
//! It does no I/O. Each piece of work is an [`Operation`](pruw_protocol::Operation), which gives out requests
//! and takes replies, so that blocking, async and browser code can all drive it. A [`UsersTurn`] trains and
//! writes, a [`CardReader`] only reads, and both go through a [`Client`], by the direct route or the
//! gateway's.

mod absences;
mod access;
mod client;
mod device;
// A browser can reach only a gateway, and its module must stay small.
#[cfg(not(target_arch = "wasm32"))]
mod direct;
mod gateway;
#[cfg(test)]
mod privacy_tests;
mod reading;
mod seeds;
mod status;
mod turn;
mod visit;

pub use access::held_visits::HeldVisits;
pub use access::interface::{Access, RowWrite, RowsRead, Ticket, Wanted};
pub use access::look::LOOKS_AT_ONCE;
pub use access::private::{MOST_PER_PASS, PrivateAccess};
pub use client::Client;
pub use device::calls::DeviceClient;
pub use device::memory::DeviceMemory;
pub use reading::card_reader::CardReader;
pub use reading::tensors::SubmodelsRead;
pub use seeds::{HiddenQueries, TurnSeeds};
pub use status::{describe, present_turn, statuses};
pub use turn::batch::{BATCH_PARAMETERS, BATCH_VISITS};
pub use turn::losses::{KeptLoss, KeptLosses};
pub use turn::measure::read_totals;
pub use turn::phase::UsersTurn;
pub use visit::Visit;
