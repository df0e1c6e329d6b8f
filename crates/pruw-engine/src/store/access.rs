//! All that a user's turn knows of a store.

use pruw_plan::ModelPart;
use pruw_protocol::{Client, Port, Receipt, Traffic, Visit};

use super::arithmetic::Values;
use super::table_id::TableId;
use crate::Error;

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
    fn read(
        &self,
        port: &Port,
        target: TableId,
        users: &[Wanted],
    ) -> impl Future<Output = Result<Vec<RowsRead>, Error>> + Send;

    /// Reads up to `most_rows` of the parameters of `table` for each of the `users`, with no write to
    /// follow. A user whose rows find no buckets gets `None`.
    fn look(
        &self,
        port: &Port,
        table: usize,
        users: &[Wanted],
        most_rows: usize,
    ) -> impl Future<Output = Result<Vec<Option<Vec<Values>>>, Error>> + Send;

    /// Stages the `writes`, and gives the receipts of each.
    fn stage(
        &self,
        port: &Port,
        target: TableId,
        writes: Vec<RowWrite>,
    ) -> impl Future<Output = Result<Vec<Vec<Receipt>>, Error>> + Send;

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
