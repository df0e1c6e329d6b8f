//! All that the training loop knows of a store.

use pruw_model::Error;
use pruw_model::storage::Values;
use pruw_plan::{DatabaseSet, ModelPart};
use pruw_protocol::{Catalog, Manifest, Receipt, Shares, Turn, Verification};

use super::retry::Halt;
use crate::{Demands, Rejection, ScreenedStep, StagedStep, Sums};

/// A step in which users stage their writes.
#[allow(missing_docs, reason = "the other names say what they hold")]
pub enum Staged {
    Plain(Turn),
    Private(StagedStep),
}

impl Staged {
    /// What users need in order to read and stage.
    pub fn turn(&self) -> Turn {
        match self {
            Self::Plain(turn) => *turn,
            Self::Private(step) => step.turn(),
        }
    }
}

/// A step whose writes have been screened. Only a store can make one, so nothing else is committed.
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct Screened {
    pub rejections: Vec<Rejection>,
    /// The places of users of whom a database lacks a write.
    pub incomplete: Vec<usize>,
    pub passed: Passed,
}

#[allow(missing_docs, reason = "the other names say what they hold")]
pub enum Passed {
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
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct Contents {
    pub manifest: Option<Manifest>,
    pub buffers: Shares,
}

/// The coordinator's side of a store.
pub trait Store: Send + Sync {
    /// Finds out which databases are present, during a simulated outage of the `offline`.
    fn take_attendance(&mut self, offline: DatabaseSet) -> Result<(), Error>;

    /// Lets users stage their writes.
    fn begin_step(&self, verification: Verification) -> Result<Staged, Error>;

    /// Sorts out the `users` whose writes must not land. Each may visit `visits[index]` rows of the
    /// target with that [index](pruw_model::storage::TableId::index).
    fn screen(
        &mut self,
        staged: Staged,
        users: &[&[Receipt]],
        visits: &[usize],
        demands: Demands,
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

    /// Has the databases record these `teams` of devices, if they hold the coordinator to teams.
    fn record_teams(&mut self, _teams: Vec<Vec<u32>>) -> Result<(), Halt> {
        Ok(())
    }

    /// Has the next attendance check begin a new step, which drops all that is staged in this one.
    fn give_up_step(&mut self) {}

    /// The norm of each team's change to each table, in the units in which it was written. Each of the `teams`
    /// is the places of its users. The private store gives an estimate.
    fn team_norms(
        &mut self,
        screened: &Screened,
        teams: &[Vec<usize>],
    ) -> Result<Vec<Vec<f64>>, Halt>;

    /// The sum of the writes that passed, for each table. Nothing is stored.
    fn sums(&mut self, screened: Screened) -> Result<Sums<Values>, Halt>;

    /// Adds `deltas` to the tables instead of any staged write, and keeps the public `note`.
    fn commit_step(&mut self, deltas: &[Values], note: Vec<u8>) -> Result<(), Error>;

    /// Each table whole, with its rows end to end.
    fn read_model(&mut self) -> Result<Vec<Values>, Error>;

    /// What a checkpoint must hold of it.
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

    /// Whether another coordinator has taken over.
    fn is_superseded(&self) -> bool {
        false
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
pub fn mean_cost(tables: &[ModelPart], cost: impl Fn(usize) -> f64) -> f64 {
    let weight = |table: &ModelPart| (table.visits * table.shape.len) as f64;
    let total: f64 = tables.iter().map(weight).sum();
    tables.iter().enumerate().map(|(index, table)| cost(index) * (weight(table) / total)).sum()
}
