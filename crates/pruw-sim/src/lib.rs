//! All parties in one process, with the plain server to compare them with, and cheats and attacks.
//!
//! It drives the very client, coordinator and databases of a real cluster. Here too they share nothing
//! but encoded messages. [`PrivateTable`] is the private store on its own.
//!
//! ```
//! use pruw_field::FieldId;
//! use pruw_plan::Storage;
//! use pruw_sim::PrivateTable;
//!
//! // None of the four databases learns the values, or which row is meant.
//! let storage = Storage::new("1x4".parse()?);
//! let mut table = PrivateTable::new(&storage, FieldId::M31, &[vec![3], vec![5]])?;
//! table.update(1, |row| row[0] += 2)?;
//! assert_eq!(table.read(1)?, [7]);
//! # Ok::<(), pruw_protocol::Error>(())
//! ```

mod attacks;
mod cheating_access;
mod databases;
mod fleet;
mod keys;
mod linked_client;
mod local_link;
mod plain;
mod private_table;
mod users;

pub use attacks::cheats::Cheat;
pub use attacks::liar::Liar;
pub use attacks::meddler::{Meddler, Meddling};
pub use attacks::observer::Observer;
pub use attacks::reader::{ChangeRank, rank_of_change};
pub use attacks::shards::{ShardRanks, attack_shards};
pub use attacks::tallies::{Named, attack_tallies};
pub use databases::private_store;
pub use fleet::users::SimulatedFleet;
pub use keys::UserKey;
pub use linked_client::LinkedClient;
pub use local_link::{LocalLink, Tap};
pub use plain::access::{PlainAccess, bytes_in_the_clear};
pub use plain::server::{PlainRequest, PlainStore};
pub use private_table::PrivateTable;
pub use users::{Certificates, Reach, SimulatedUsers};

pub use plain::table::plain_tables;

pub use attacks::lone_rows::{LEAST_GROUP, single_out};
pub use attacks::tallies::best_within_teams;
pub use attacks::watermark::guess_by_watermark;
