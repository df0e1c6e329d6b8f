//! What the coordinator keeps from one step to the next, and no database may see.

use std::collections::BTreeMap;

use pruw_model::Error;
use pruw_protocol::{Id, Traffic};
use serde::{Deserialize, Serialize};

use crate::held::HeldTable;
use crate::ledger::RoundRecord;

/// Where the coordinator of a cluster keeps what its next one will need. Each call is durable.
pub trait Disk: Send + Sync {
    /// Keeps the record of a round, in the place of any earlier one of it.
    fn keep_round(&self, record: &RoundRecord) -> Result<(), Error>;

    /// Keeps the `memory` after one try at a `round`, and gives the name by which its commit knows it.
    fn keep_memory(&self, round: usize, memory: &Memory) -> Result<Id, Error>;

    /// Forgets all memories up to `round`, but for the one that it committed.
    fn forget_memories(&self, round: usize, committed: Id);
}

/// The server optimiser's state, the privacy account, and the rows that are held back.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Memory {
    /// The optimiser's state for each table, submodel by submodel.
    pub moments: Vec<Vec<f32>>,
    /// Under differential privacy, this counts the sums that each user is in.
    pub turns: BTreeMap<usize, u64>,
    /// Under differential privacy the run's traffic is here, since it would tell readers the cohorts' sizes.
    pub(crate) traffic: Option<Traffic>,
    /// The rows of each table that wait for more writers.
    pub(crate) held: Vec<HeldTable>,
    /// The last round in which each device's write was summed.
    pub last_summed: BTreeMap<u32, usize>,
}

impl Memory {
    pub(crate) fn is_empty(&self) -> bool {
        self.moments.iter().all(Vec::is_empty) && self.traffic.is_none() && self.held.is_empty()
    }

    /// Its stored form.
    pub fn to_bytes(&self) -> Vec<u8> {
        postcard::to_allocvec(self).expect("numbers serialise")
    }
}
