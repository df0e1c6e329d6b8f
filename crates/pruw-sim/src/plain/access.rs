//! Users' side of the server that sees everything.
//!
//! Its messages are encoded and counted like the private ones, so the comparison is fair.

use std::ops::Range;

use parking_lot::{Mutex, MutexGuard, RwLockReadGuard};
use pruw_client::{Access, RowWrite, RowsRead, Ticket, Wanted};
use pruw_coordinator::Design;
use pruw_model::storage::{TableId, Values};
use pruw_model::{Error, Mode};
use pruw_plan::{DatabaseSet, ModelPart};
use pruw_protocol::{Id, Message, Port, Receipt, Symbols, Traffic};

use super::server::PlainServer;
use super::table::Stored;
use crate::{PlainRequest, PlainStore};

/// Users' access to the plain server during one step.
pub struct PlainAccess<'a> {
    store: RwLockReadGuard<'a, PlainServer>,
    /// There is a count for each target, in the store's order.
    traffic: Vec<Mutex<Traffic>>,
}

impl<'a> PlainAccess<'a> {
    /// Nothing can be committed while this lives.
    pub fn new(server: &'a PlainStore) -> Self {
        let store = server.0.read();
        Self { traffic: store.stored.iter().map(|_| Mutex::default()).collect(), store }
    }

    fn stored(&self, target: TableId) -> &Stored {
        &self.store.stored[target.index(self.store.tables.len())]
    }

    fn traffic_of(&self, target: TableId) -> MutexGuard<'_, Traffic> {
        self.traffic[target.index(self.store.tables.len())].lock()
    }

    fn sends_whole(&self, target: TableId) -> bool {
        self.store.sends_whole && matches!(target, TableId::Parameters(_))
    }

    fn call(&self, target: TableId, rows: &[usize], update: Option<Symbols>) -> (Message, Id) {
        let named_rows = if self.sends_whole(target) { &[] } else { rows };
        let head = PlainRequest {
            table: target.index(self.store.tables.len()) as u8,
            rows: named_rows.iter().map(|&row| (row as u32).to_le_bytes()).collect(),
            is_write: update.is_some(),
        };
        let request = Message::new(&head, update.unwrap_or_default());
        let (reply, id) = self.store.serve(&request);
        let symbols = |message: &Message| match target {
            TableId::Parameters(_) => message.body().bytes().len() as u64,
            TableId::Tally(_) | TableId::Totals => 0,
        };
        let mut traffic = self.traffic_of(target);
        traffic.upload += symbols(&request);
        traffic.download += symbols(&reply);
        traffic.overhead += (request.encoded_len() + reply.encoded_len()) as u64
            - symbols(&request)
            - symbols(&reply);
        (reply, id)
    }

    /// The place in a message of the `row` that a user names at `place`.
    fn span(&self, target: TableId, place: usize, row: usize) -> Range<usize> {
        self.stored(target).span(if self.sends_whole(target) { row } else { place })
    }

    /// The visits and parameters that `rows` of `target` count for.
    fn size(&self, target: TableId, rows: &[usize]) -> (u64, u64) {
        let TableId::Parameters(table) = target else { return (0, 0) };
        let ModelPart { shape, visits } = self.store.tables[table];
        // As in private mode, a user pays for all its visits, however few it needs.
        let paid_for = if self.sends_whole(target) { visits } else { rows.len() };
        (rows.len() as u64, (paid_for * shape.len) as u64)
    }
}

/// A user who wants nothing still makes one visit of the usual size.
fn at_least_one(rows: &[usize]) -> Vec<usize> {
    if rows.is_empty() { vec![0] } else { rows.into() }
}

impl Access for PlainAccess<'_> {
    fn best_batch(&self) -> usize {
        1
    }

    fn open(&self, _: TableId, Wanted { rows, .. }: Wanted) -> Result<Ticket, Error> {
        Ok(Ticket::Plain(at_least_one(rows)))
    }

    async fn read(
        &self,
        _: &Port,
        target: TableId,
        users: &[Wanted<'_>],
    ) -> Result<Vec<RowsRead>, Error> {
        let stored = self.stored(target);
        let read = |&Wanted { rows: wanted, .. }: &Wanted| {
            let rows = at_least_one(wanted);
            let (reply, _) = self.call(target, &rows, None);
            let row = |(place, &row): (usize, &usize)| {
                stored.decode(&reply.body().bytes()[self.span(target, place, row)])
            };
            let values: Vec<Values> = wanted.iter().enumerate().map(row).collect();
            let (visits, parameters) = self.size(target, &rows);
            let mut traffic = self.traffic_of(target);
            traffic.visits += visits;
            traffic.parameters_read += parameters;
            RowsRead { ticket: Ticket::Plain(rows), rows: values }
        };
        Ok(users.iter().map(read).collect())
    }

    async fn look(
        &self,
        port: &Port,
        table: usize,
        users: &[Wanted<'_>],
        _: usize,
    ) -> Result<Vec<Option<Vec<Values>>>, Error> {
        let all_read = self.read(port, TableId::Parameters(table), users).await?;
        Ok(all_read.into_iter().map(|read| Some(read.rows)).collect())
    }

    async fn stage(
        &self,
        _: &Port,
        target: TableId,
        writes: Vec<RowWrite>,
    ) -> Result<Vec<Vec<Receipt>>, Error> {
        let stored = self.stored(target);
        let stage = |RowWrite { ticket, deltas, counted, .. }| {
            let Ticket::Plain(rows) = ticket else { unreachable!("tickets return to their store") };
            self.traffic_of(target).parameters_written += self.size(target, &rows).1;
            let bytes = if self.sends_whole(target) {
                stored.symbols.bytes().len()
            } else {
                rows.len() * stored.row_bytes
            };
            let mut update = Symbols::zeroed(bytes);
            for (place, (&row, delta)) in rows.iter().zip(&deltas).enumerate() {
                stored.encode(delta, &mut update.bytes_mut()[self.span(target, place, row)]);
            }
            let (_, write) = self.call(target, &rows, Some(update));
            if let Some(counted) = counted {
                let byte = |bits: &[bool]| {
                    bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit))
                };
                let message = Message::bare(&counted.chunks(8).map(byte).collect::<Vec<u8>>());
                self.traffic_of(target).overhead += message.encoded_len() as u64;
                self.store.count(write, &rows, &message);
            }
            vec![Receipt::new(write, DatabaseSet::EMPTY)]
        };
        Ok(writes.into_iter().map(stage).collect())
    }

    fn traffic(&self, target: TableId) -> Traffic {
        *self.traffic_of(target)
    }
}

/// The predicted bytes of a round in `plain` and in `whole` mode, for a user who needs all its visits.
pub fn bytes_in_the_clear(design: &Design) -> [usize; 2] {
    [Mode::Plain, Mode::Whole].map(|mode| predicted_bytes(&design.tables, mode, design.has_tally))
}

/// The bytes of one user in one round, if it makes all its visits.
fn predicted_bytes(tables: &[ModelPart], mode: Mode, has_tally: bool) -> usize {
    let read_and_write = |named: usize, values: usize| {
        let request = PlainRequest { table: 0, rows: vec![[0; 4]; named], is_write: false };
        let heads = Message::new(&request, Symbols::default()).encoded_len()
            + Message::new(&(), Symbols::default()).encoded_len();
        2 * (heads + values * size_of::<f32>())
    };
    let of_part = |&ModelPart { shape, visits }: &ModelPart| {
        let (named, sent) =
            if mode == Mode::Whole { (0, shape.submodels) } else { (visits, visits) };
        read_and_write(named, sent * shape.len)
            + if has_tally { read_and_write(visits, visits) } else { 0 }
    };
    tables.iter().map(of_part).sum()
}
