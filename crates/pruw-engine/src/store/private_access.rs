//! Users' side of the private store.

use pruw_plan::ModelPart;
use pruw_protocol::{Client, Receipt, Traffic, Visit};

use super::arithmetic::Values;
use super::interface::{Access, RowWrite, RowsRead, Target, Ticket};
use crate::Error;

/// Users per pass over a shard. More would not speed the pass up.
pub(super) const MOST_PER_PASS: usize = 32;

pub(crate) struct PrivateAccess {
    client: Client,
    tables: Vec<ModelPart>,
    pub(super) best_batch: usize,
}

impl PrivateAccess {
    pub(crate) fn new(client: Client, tables: &[ModelPart]) -> Self {
        Self { client, tables: tables.into(), best_batch: MOST_PER_PASS }
    }

    /// The visit to `rows`, filled up to the public number with row 0.
    fn visit(&self, target: Target, rows: &[usize]) -> Result<Visit, Error> {
        let mut padded = rows.to_vec();
        padded.resize(self.tables[target.table()].visits, 0);
        Ok(self.client.visit_all(target.index(self.tables.len()), &padded)?)
    }
}

fn row_len(tables: &[ModelPart], target: Target) -> usize {
    match target {
        Target::Parameters(table) => tables[table].shape.len,
        Target::Tally(_) => 1,
    }
}

/// The visit of `write` and its deltas end to end, with zeros for the rows that only fill it up.
pub(crate) fn padded(tables: &[ModelPart], target: Target, write: RowWrite) -> (Visit, Vec<i32>) {
    let Ticket::Private(visit) = write.ticket else {
        unreachable!("tickets return to their store")
    };
    let mut deltas = write.deltas.into_iter().map(Values::into_fixed);
    let mut joined = deltas.next().unwrap_or_default();
    joined.extend(deltas.flatten());
    joined.resize(tables[target.table()].visits * row_len(tables, target), 0);
    (visit, joined)
}

impl Access for PrivateAccess {
    fn best_batch(&self) -> usize {
        self.best_batch
    }

    fn open(&self, target: Target, rows: &[usize]) -> Result<Ticket, Error> {
        self.visit(target, rows).map(Ticket::Private)
    }

    fn read(
        &self,
        target: Target,
        users: &[&[usize]],
        then_write: bool,
    ) -> Result<Vec<RowsRead>, Error> {
        let mut visits: Vec<Visit> =
            users.iter().map(|rows| self.visit(target, rows)).collect::<Result<_, _>>()?;
        let read = self.client.read(&mut visits, then_write)?;
        let len = row_len(&self.tables, target);
        let mut all = Vec::new();
        for ((visit, values), wanted) in visits.into_iter().zip(read).zip(users) {
            // A long single row is worth not copying.
            let rows = if values.len() == len {
                vec![values]
            } else {
                values.chunks(len).map(Vec::from).collect()
            };
            let rows = rows.into_iter().take(wanted.len()).map(Values::Fixed).collect();
            all.push(RowsRead { ticket: Ticket::Private(visit), rows });
        }
        Ok(all)
    }

    fn stage(&self, target: Target, writes: Vec<RowWrite>) -> Result<Vec<Vec<Receipt>>, Error> {
        let writes = writes.into_iter().map(|write| padded(&self.tables, target, write));
        let receipts = self.client.stage(writes.collect())?;
        Ok(receipts.into_iter().map(|receipt| vec![receipt]).collect())
    }

    fn traffic(&self, target: Target) -> Traffic {
        self.client.table_traffic(target.index(self.tables.len()))
    }

    fn client(&self) -> Option<&Client> {
        Some(&self.client)
    }
}
