//! The two ways from a user to the databases.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::DatabaseSet;
use crate::code::count_of_sets;

/// The most seeds that a user draws for a turn.
pub(crate) const MOST_SEEDS: usize = 256;

/// How users reach the databases.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Route {
    /// The paper's: a user sends a share to every database, and gets an answer from each.
    #[default]
    Direct,
    /// A user moves one symbol for each weight, through a gateway that it need not trust.
    Gateway,
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_ascii_lowercase())
    }
}

/// The sets that each have a seed. They are taken among all `databases`, whichever hold a section or are
/// absent, since a database that was in none of them would know every stream.
#[doc(hidden)]
pub fn seed_sets(databases: usize, collusion: usize) -> Vec<DatabaseSet> {
    (0..databases).collect::<DatabaseSet>().subsets(collusion)
}

/// Whether those sets are few enough.
#[doc(hidden)]
pub fn affords_seeds(databases: usize, collusion: usize) -> bool {
    count_of_sets(databases, collusion) <= MOST_SEEDS as f64
}
