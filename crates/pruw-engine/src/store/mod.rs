//! The one interface between the training loop and whatever stores the submodels.

mod arithmetic;
mod clear_table;
mod design;
mod plain;
mod private;
#[cfg(test)]
mod tests;

pub(crate) use arithmetic::{Arithmetic, Values};
pub use design::Design;
pub(crate) use plain::{PlainRequest, PlainStore};
pub(crate) use private::{PrivateAccess, PrivateStore};
use pruw_plan::DatabaseSet;
pub(crate) use pruw_plan::ModelPart;
use pruw_protocol::cheating::Cheat;
use pruw_protocol::{Manifest, Receipt, Rejection, Shares, Traffic, Turn, Visit};

use crate::Error;

/// A part's parameters, or its sample counters, which each commit starts from zero.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Table {
    Model(usize),
    Tally(usize),
}

impl Table {
    fn part(self) -> usize {
        let (Self::Model(part) | Self::Tally(part)) = self;
        part
    }

    /// Its place in a store of `parts`: all parameters come first, then all tallies.
    fn index(self, parts: usize) -> usize {
        match self {
            Self::Model(part) => part,
            Self::Tally(part) => parts + part,
        }
    }
}

/// What one user needs to write to the rows that it opened or read.
pub(crate) enum Ticket {
    Plain(Vec<usize>),
    Private(Visit),
}

/// How a simulated user spoils a write whose `first` row is given.
pub(crate) struct Cheater {
    pub(crate) cheat: Cheat,
    pub(crate) first: usize,
    pub(crate) dice: u32,
}

/// Users' access during one turn. Lists run over users, and then over a user's rows. The store
/// fills up with visits that write zero where the number of visits must not vary.
pub(crate) trait Access: Sync {
    /// How many users are best served at once.
    fn best_batch(&self) -> usize;
    fn open(&self, table: Table, rows: &[usize]) -> Result<Ticket, Error>;
    fn read(
        &self,
        table: Table,
        users: &[&[usize]],
        then_write: bool,
    ) -> Result<Vec<(Ticket, Vec<Values>)>, Error>;
    /// Each user makes one write.
    fn stage(&self, table: Table, users: Vec<(Ticket, Vec<Values>)>)
    -> Result<Vec<Receipt>, Error>;
    fn stage_malformed(
        &self,
        table: Table,
        write: (Ticket, Vec<Values>),
        cheater: Cheater,
    ) -> Result<Vec<Receipt>, Error>;
    fn traffic(&self) -> Traffic;
    /// The databases whose wrong answers were corrected.
    fn liars(&self) -> DatabaseSet {
        DatabaseSet::EMPTY
    }
}

/// A store's content, for a checkpoint. It is empty when a cluster keeps the content.
pub(crate) struct Contents {
    pub(crate) manifest: Option<Manifest>,
    pub(crate) buffers: Shares,
}

/// The coordinator's side.
pub(crate) trait Store: Send + Sync {
    /// Starts a turn, with a simulated outage of the `offline` where there are databases to lose.
    fn roll_call(&mut self, offline: DatabaseSet) -> Result<Turn, Error>;
    /// The turn after a commit.
    fn turn(&self) -> Result<Turn, Error>;
    /// The databases that missed the last commit.
    fn absent(&self) -> DatabaseSet {
        DatabaseSet::EMPTY
    }
    fn access(&self, turn: Turn) -> Box<dyn Access + '_>;
    /// The `users` whose writes must be left out, ascending. Each may make `visits[table]`.
    fn screen(
        &mut self,
        turn: Turn,
        users: &[&[Receipt]],
        visits: &[usize],
    ) -> Result<Vec<Rejection>, Error>;
    /// The databases whose wrong shards were corrected.
    fn liars(&self) -> DatabaseSet {
        DatabaseSet::EMPTY
    }
    /// Applies exactly these writes, drops all others, and keeps the public `note`.
    fn commit(&mut self, writes: Vec<Receipt>, note: Vec<u8>) -> Result<(), Error>;
    /// The sum of these writes to each part. A step has one list of them only.
    fn sums(&mut self, writes: &[Receipt]) -> Result<Vec<Values>, Error>;
    /// Adds `deltas` to the parts instead of any staged write, and keeps the public `note`.
    fn commit_step(&mut self, deltas: &[Values], note: Vec<u8>) -> Result<(), Error>;
    /// Each part whole, its rows end to end.
    fn parts(&mut self) -> Result<Vec<Values>, Error>;
    fn contents(&mut self) -> Result<Contents, Error>;
    /// Bytes between the coordinator and the databases so far.
    fn coordinator_bytes(&self) -> u64;
    /// The predicted total cost without the `absent`.
    fn predicted_cost(&self, absent: DatabaseSet) -> f64;
    fn design(&self) -> Option<&Design> {
        None
    }
}

/// The mean of `cost` over the parameters that a user visits.
fn mean_cost(parts: &[ModelPart], cost: impl Fn(usize) -> f64) -> f64 {
    let weight = |part: &ModelPart| (part.visits * part.shape.len) as f64;
    let total: f64 = parts.iter().map(weight).sum();
    parts.iter().enumerate().map(|(index, part)| cost(index) * (weight(part) / total)).sum()
}
