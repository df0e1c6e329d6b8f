//! One server that sees everything: the `plain`, `quantized` and `whole` modes.
//!
//! Its messages are encoded and counted like the private ones, so the comparison is fair.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use pruw_field::FieldId;
use pruw_plan::{DatabaseSet, ModelPart};
use pruw_protocol::{
    Id, Message, Receipt, Rejection, Shares, Symbols, Tap, Traffic, Turn, Verification,
};
use serde::{Deserialize, Serialize};

use super::arithmetic::Values;
use super::clear_table::{StagedRows, Stored, add_writes};
use super::interface::{
    Access, Contents, Passed, RowWrite, RowsRead, Screened, Staged, Store, TableId, Ticket, Wanted,
    mean_cost,
};
use super::retry::Halt;
use crate::federated::totals;
use crate::{Error, Mode, Settings};

/// `rows` is empty in `whole` mode, where all travel.
#[derive(Serialize, Deserialize)]
pub(crate) struct PlainRequest {
    table: u8,
    rows: Vec<[u8; 4]>,
    is_write: bool,
}

impl PlainRequest {
    pub(crate) fn rows(&self) -> impl Iterator<Item = usize> {
        self.rows.iter().map(|&row| u32::from_le_bytes(row) as usize)
    }
}

/// The bytes of one user in one round, if it makes all its visits.
pub(super) fn predicted_bytes(tables: &[ModelPart], mode: Mode, has_tally: bool) -> usize {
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

pub(crate) struct PlainStore {
    tables: Vec<ModelPart>,
    sends_whole: bool,
    /// Each table's parameters, then each table's tally, and then the totals.
    stored: Vec<Stored>,
    staged: Mutex<HashMap<Id, StagedRows>>,
    step: u64,
    coordinator_bytes: u64,
    tap: Option<Tap>,
}

impl PlainStore {
    fn empty(settings: &Settings, tables: &[ModelPart], tap: Option<Tap>) -> Self {
        let table = |field, rows: usize, len: usize| {
            let row_bytes = len * Stored::width(field);
            Stored { field, row_bytes, symbols: Symbols::zeroed(rows * row_bytes).into() }
        };
        let field = (settings.mode == Mode::Quantized).then_some(settings.field);
        let models = tables.iter().map(|part| table(field, part.shape.submodels, part.shape.len));
        let tallies = tables.iter().map(|part| table(Some(FieldId::M31), part.shape.submodels, 1));
        let totals = table(Some(FieldId::M31), 1, totals::TABLE.shape.len);
        Self {
            tables: tables.into(),
            sends_whole: settings.mode == Mode::Whole,
            stored: models.chain(tallies).chain([totals]).collect(),
            staged: Mutex::default(),
            step: 0,
            coordinator_bytes: 0,
            tap,
        }
    }

    pub(crate) fn new(
        settings: &Settings,
        tables: &[ModelPart],
        values: Vec<Values>,
        tap: Option<Tap>,
    ) -> Self {
        let mut store = Self::empty(settings, tables, tap);
        for (table, values) in store.stored.iter_mut().zip(values) {
            let mut symbols = Arc::unwrap_or_clone(std::mem::take(&mut table.symbols));
            table.encode(&values, symbols.bytes_mut());
            store.coordinator_bytes += symbols.bytes().len() as u64;
            table.symbols = symbols.into();
        }
        store
    }

    pub(crate) fn restore(
        settings: &Settings,
        tables: &[ModelPart],
        buffers: Shares,
    ) -> Result<Self, Error> {
        let mut store = Self::empty(settings, tables, None);
        let sizes = store.stored[..tables.len()].iter().map(|table| table.symbols.bytes().len());
        if !sizes.eq(buffers.0.iter().map(|buffer| buffer.bytes().len())) {
            return Err(Error::Resume("the checkpoint holds a model of another size".into()));
        }
        for (table, buffer) in store.stored.iter_mut().zip(buffers.0) {
            table.symbols = buffer;
        }
        Ok(store)
    }

    /// Empties the tallies, applies these `writes`, and drops all others.
    fn end_step(&mut self, writes: &[Receipt]) {
        let staged = std::mem::take(self.staged.get_mut());
        for tally in &mut self.stored[self.tables.len()..] {
            Arc::make_mut(&mut tally.symbols).bytes_mut().fill(0);
        }
        add_writes(&mut self.stored, &staged, writes);
        self.step += 1;
    }

    /// The server's side of a request.
    fn serve(&self, message: &Message) -> (Message, Id) {
        if let Some(tap) = &self.tap {
            tap(0, message);
        }
        let request: PlainRequest = message.head().expect("users in this process send valid heads");
        let index = usize::from(request.table);
        let mut rows = request.rows().collect::<Vec<_>>();
        let table = &self.stored[index];
        let is_whole = rows.is_empty();
        if !request.is_write {
            let body =
                if is_whole { table.symbols.clone() } else { table.select(&table.symbols, &rows) };
            return (Message::new(&(), body), Id::default());
        }
        let mut deltas = message.body().clone();
        if is_whole {
            // A cohort's whole updates would not fit in memory, and are mostly zeros.
            for (row, bytes) in deltas.bytes().chunks(table.row_bytes).enumerate() {
                // Without an early exit the loop vectorises.
                if bytes.iter().fold(0, |bits, byte| bits | byte) != 0 {
                    rows.push(row);
                }
            }
            deltas = table.select(&deltas, &rows);
        }
        let mut staged = self.staged.lock();
        let id = Id::from((staged.len() as u128).to_le_bytes());
        staged.insert(id, StagedRows { table: index, rows, deltas });
        (Message::new(&(), Symbols::default()), id)
    }
}

impl Store for PlainStore {
    fn take_attendance(&mut self, _: DatabaseSet) -> Result<(), Error> {
        Ok(())
    }

    fn begin_step(&self, _: Verification) -> Result<Staged, Error> {
        Ok(Staged::Plain(Turn::new(self.step, DatabaseSet::EMPTY)))
    }

    fn access(&self, _: Turn) -> Box<dyn Access + '_> {
        let traffic = self.stored.iter().map(|_| Mutex::default()).collect();
        Box::new(PlainAccess { store: self, traffic })
    }

    fn screen(&mut self, _: Staged, users: &[&[Receipt]], _: &[usize]) -> Result<Screened, Halt> {
        let staged = self.staged.get_mut();
        let mut passed = vec![Vec::new(); users.len()];
        let mut rejections = Vec::new();
        for (place, receipts) in users.iter().enumerate() {
            if receipts.iter().all(|receipt| staged.contains_key(&receipt.write)) {
                passed[place] = receipts.to_vec();
            } else {
                rejections.push(Rejection::new(place, "its write is malformed"));
            }
        }
        Ok(Screened { rejections, incomplete: Vec::new(), passed: Passed::Plain(passed) })
    }

    fn commit(&mut self, screened: Screened, _: Vec<u8>) -> Result<(), Error> {
        self.end_step(&own_writes(screened));
        Ok(())
    }

    fn sums(&mut self, screened: Screened) -> Result<Vec<Values>, Halt> {
        let mut sums: Vec<Stored> = self.stored.iter().map(Stored::zeros_like).collect();
        add_writes(&mut sums, self.staged.get_mut(), &own_writes(screened));
        Ok(sums[..self.tables.len()].iter().map(|sum| sum.decode(sum.symbols.bytes())).collect())
    }

    fn commit_step(&mut self, deltas: &[Values], _: Vec<u8>) -> Result<(), Error> {
        for (table, delta) in self.stored.iter_mut().zip(deltas) {
            let mut symbols = Symbols::zeroed(table.symbols.bytes().len());
            table.encode(delta, symbols.bytes_mut());
            table.add(0, symbols.bytes());
        }
        self.end_step(&[]);
        Ok(())
    }

    fn read_model(&mut self) -> Result<Vec<Values>, Error> {
        let tables = &self.stored[..self.tables.len()];
        self.coordinator_bytes +=
            tables.iter().map(|table| table.symbols.bytes().len() as u64).sum::<u64>();
        Ok(tables.iter().map(|table| table.decode(table.symbols.bytes())).collect())
    }

    fn contents(&mut self) -> Result<Contents, Error> {
        let buffers = self.stored[..self.tables.len()].iter().map(|table| table.symbols.clone());
        Ok(Contents { manifest: None, buffers: Shares(buffers.collect()) })
    }

    fn coordinator_bytes(&self) -> u64 {
        self.coordinator_bytes
    }

    fn predicted_cost(&self, _: DatabaseSet) -> f64 {
        let rows_per_visit = |part: &ModelPart| part.shape.submodels as f64 / part.visits as f64;
        2.0 * mean_cost(&self.tables, |at| {
            if self.sends_whole { rows_per_visit(&self.tables[at]) } else { 1.0 }
        })
    }
}

fn own_writes(screened: Screened) -> Vec<Receipt> {
    let Passed::Plain(writes) = screened.passed else {
        unreachable!("steps return to their store")
    };
    writes.concat()
}

struct PlainAccess<'a> {
    store: &'a PlainStore,
    /// There is a count for each target, in the store's order.
    traffic: Vec<Mutex<Traffic>>,
}

impl PlainAccess<'_> {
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
        (rows.len() as u64, (rows.len() * self.store.tables[table].shape.len) as u64)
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

    fn open(&self, _: TableId, rows: &[usize]) -> Result<Ticket, Error> {
        Ok(Ticket::Plain(at_least_one(rows)))
    }

    fn read(&self, target: TableId, users: &[Wanted]) -> Result<Vec<RowsRead>, Error> {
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

    fn look(
        &self,
        table: usize,
        users: &[Wanted],
        _: usize,
    ) -> Result<Vec<Option<Vec<Values>>>, Error> {
        let all_read = self.read(TableId::Parameters(table), users)?;
        Ok(all_read.into_iter().map(|read| Some(read.rows)).collect())
    }

    fn stage(&self, target: TableId, writes: Vec<RowWrite>) -> Result<Vec<Vec<Receipt>>, Error> {
        let stored = self.stored(target);
        let stage = |RowWrite { ticket, deltas, .. }| {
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
            vec![Receipt::new(write, DatabaseSet::EMPTY)]
        };
        Ok(writes.into_iter().map(stage).collect())
    }

    fn traffic(&self, target: TableId) -> Traffic {
        *self.traffic_of(target)
    }
}
