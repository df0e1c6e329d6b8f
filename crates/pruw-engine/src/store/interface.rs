//! All that the training loop knows of a store.

use pruw_plan::{DatabaseSet, ModelPart};
use pruw_protocol::{
    Catalog, Client, Manifest, Receipt, Rejection, ScreenedStep, Shares, StagedStep, Traffic, Turn,
    Verification, Visit,
};

use super::arithmetic::Values;
use super::retry::Halt;
use crate::Error;

/// What a visit goes to. The number is that of one of the model's tables.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TableId {
    Parameters(usize),
    /// The table's counters, one for each submodel. Each commit starts them from zero.
    Tally(usize),
    /// The one row of what users measure, which starts from zero likewise.
    Totals,
}

impl TableId {
    /// The model's table that it is about, if any.
    pub(crate) fn table(self) -> Option<usize> {
        match self {
            Self::Parameters(table) | Self::Tally(table) => Some(table),
            Self::Totals => None,
        }
    }

    /// Its place in a store for so many `tables`. All parameters come first, then all tallies, and
    /// then any totals.
    pub(crate) fn index(self, tables: usize) -> usize {
        match self {
            Self::Parameters(table) => table,
            Self::Tally(table) => tables + table,
            Self::Totals => 2 * tables,
        }
    }
}

/// What one user needs in order to write to the rows that it opened or read.
pub(crate) enum Ticket {
    Plain(Vec<usize>),
    Private(Visit),
    /// A tally is not written to after it is read.
    None,
}

impl Ticket {
    /// Whether each of its rows has found a bucket. If not, it reads zeros and writes nothing.
    pub(crate) fn fits(&self) -> bool {
        !matches!(self, Self::Private(visit) if !visit.fits())
    }
}

/// The rows that one user wants of one table.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    pub(crate) user: usize,
    pub(crate) rows: &'a [usize],
}

/// What one user read of one table.
pub(crate) struct RowsRead {
    pub(crate) ticket: Ticket,
    pub(crate) rows: Vec<Values>,
}

/// What one user adds to the rows of its ticket.
pub(crate) struct RowWrite {
    pub(crate) user: usize,
    pub(crate) rows: Vec<usize>,
    pub(crate) ticket: Ticket,
    pub(crate) deltas: Vec<Values>,
}

/// Users' access during one step. Where the number of visits must not vary, the store fills up with
/// visits that write zero.
pub(crate) trait Access: Sync {
    /// How many users are best served at once.
    fn best_batch(&self) -> usize;

    /// Prepares a write to `rows` without reading them.
    fn open(&self, target: TableId, rows: &[usize]) -> Result<Ticket, Error>;

    /// Reads the rows of each of the `users`. Of parameters, it prepares their write too.
    fn read(&self, target: TableId, users: &[Wanted]) -> Result<Vec<RowsRead>, Error>;

    /// Reads up to `most_rows` of the parameters of `table` for each of the `users`, with no write to
    /// follow. A user whose rows find no buckets gets `None`.
    fn look(
        &self,
        table: usize,
        users: &[Wanted],
        most_rows: usize,
    ) -> Result<Vec<Option<Vec<Values>>>, Error>;

    /// Stages the `writes`, and gives the receipts of each.
    fn stage(&self, target: TableId, writes: Vec<RowWrite>) -> Result<Vec<Vec<Receipt>>, Error>;

    /// What has travelled so far for `target`.
    fn traffic(&self, target: TableId) -> Traffic;

    /// The model's `tables`, with the rows that travel for each user.
    fn travelling(&self, tables: &[ModelPart]) -> Vec<ModelPart> {
        tables.into()
    }

    /// The visit of `write` and all that this must add, if the store is private.
    fn in_full(&self, _target: TableId, _write: RowWrite) -> Option<(Visit, Vec<i32>)> {
        None
    }

    /// The protocol's client, if the store is private.
    fn client(&self) -> Option<&Client> {
        None
    }
}

/// A step in which users stage their writes.
pub(crate) enum Staged {
    Plain(Turn),
    Private(StagedStep),
}

impl Staged {
    pub(crate) fn turn(&self) -> Turn {
        match self {
            Self::Plain(turn) => *turn,
            Self::Private(step) => step.turn(),
        }
    }
}

/// A step whose writes have been screened. Only a store can make one, so nothing else is committed.
pub(crate) struct Screened {
    pub(crate) rejections: Vec<Rejection>,
    /// The places of users of whom a database lacks a write.
    pub(crate) incomplete: Vec<usize>,
    pub(super) passed: Passed,
}

pub(super) enum Passed {
    /// These are the receipts of each user, by its place.
    Plain(Vec<Vec<Receipt>>),
    Private(ScreenedStep),
}

impl Screened {
    /// Leaves out the user at this `place`, even if its writes have passed.
    pub(crate) fn leave_out(&mut self, place: usize) {
        match &mut self.passed {
            Passed::Plain(users) => users[place].clear(),
            Passed::Private(step) => step.leave_out(place),
        }
    }
}

/// A store's content, for a checkpoint. It is empty when a cluster keeps the content.
pub(crate) struct Contents {
    pub(crate) manifest: Option<Manifest>,
    pub(crate) buffers: Shares,
}

/// The coordinator's side of a store.
pub(crate) trait Store: Send + Sync {
    /// Finds out which databases are present, during a simulated outage of the `offline`.
    fn take_attendance(&mut self, offline: DatabaseSet) -> Result<(), Error>;

    fn begin_step(&self, verification: Verification) -> Result<Staged, Error>;

    /// Access for users in this process.
    fn access(&self, turn: Turn) -> Box<dyn Access + '_>;

    /// Sorts out the `users` whose writes must not land. Each may visit `visits[index]` rows of the
    /// target with that [index](TableId::index).
    fn screen(
        &mut self,
        staged: Staged,
        users: &[&[Receipt]],
        visits: &[usize],
    ) -> Result<Screened, Halt>;

    /// Applies the writes that passed, drops all others, and keeps the public `note`.
    fn commit(&mut self, screened: Screened, note: Vec<u8>) -> Result<(), Error>;

    /// Does that for a step of writes to tallies or totals. Any that are relayed add to the `relay_bytes`.
    fn commit_tally(
        &mut self,
        screened: Screened,
        note: Vec<u8>,
        _relay_bytes: &mut u64,
    ) -> Result<(), Halt> {
        Ok(self.commit(screened, note)?)
    }

    /// The sum of the writes that passed, for each table. Nothing is stored.
    fn sums(&mut self, screened: Screened) -> Result<Vec<Values>, Halt>;

    /// Adds `deltas` to the tables instead of any staged write, and keeps the public `note`.
    fn commit_step(&mut self, deltas: &[Values], note: Vec<u8>) -> Result<(), Error>;

    /// Each table whole, with its rows end to end.
    fn read_model(&mut self) -> Result<Vec<Values>, Error>;

    fn contents(&mut self) -> Result<Contents, Error>;

    /// Bytes between the coordinator and the databases so far.
    fn coordinator_bytes(&self) -> u64;

    /// The predicted total cost without the `absent`.
    fn predicted_cost(&self, absent: DatabaseSet) -> f64;

    /// What the databases hold, if the store is private.
    fn catalog(&self) -> Option<&Catalog> {
        None
    }

    /// Why its commits have no veil, unless they have one or need none.
    fn why_bare(&self) -> Option<&'static str> {
        None
    }

    /// The databases that missed the last commit.
    fn absent(&self) -> DatabaseSet {
        DatabaseSet::EMPTY
    }

    /// The databases whose wrong shards were corrected.
    fn liars(&self) -> DatabaseSet {
        DatabaseSet::EMPTY
    }
}

/// The mean of each table's `cost` over the parameters that a user visits.
pub(super) fn mean_cost(tables: &[ModelPart], cost: impl Fn(usize) -> f64) -> f64 {
    let weight = |table: &ModelPart| (table.visits * table.shape.len) as f64;
    let total: f64 = tables.iter().map(weight).sum();
    tables.iter().enumerate().map(|(index, table)| cost(index) * (weight(table) / total)).sum()
}
