//! All that a user's turn knows of a store.

use pruw_model::Error;
use pruw_model::storage::{TableId, Values};
use pruw_plan::ModelPart;
use pruw_protocol::{Port, Receipt, Traffic};

use crate::{Client, Visit};

/// What one user needs in order to write to the rows that it opened or read.
#[allow(missing_docs, reason = "the other names say what they hold")]
pub enum Ticket {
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
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct Wanted<'a> {
    pub user: usize,
    pub rows: &'a [usize],
}

/// What one user read of one table.
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct RowsRead {
    pub ticket: Ticket,
    pub rows: Vec<Values>,
}

/// What one user adds to the rows of its ticket.
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct RowWrite {
    pub user: usize,
    pub rows: Vec<usize>,
    pub ticket: Ticket,
    pub deltas: Vec<Values>,
    /// Whether each row's change counts, if the table's writers are counted.
    pub counted: Option<Vec<bool>>,
}

/// Users' access during one step. Where the number of visits must not vary, the store fills up with
/// visits that write zero.
pub trait Access: Sync {
    /// How many users are best served at once.
    fn best_batch(&self) -> usize;

    /// Prepares a write to the `wanted` rows without reading them.
    fn open(&self, target: TableId, wanted: Wanted) -> Result<Ticket, Error>;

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
