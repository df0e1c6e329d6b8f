//! One server that sees everything: the `plain`, `quantized` and `whole` modes.
//!
//! Its messages are encoded and counted like the private ones, so the comparison is fair.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use pruw_field::FieldId;
use pruw_plan::DatabaseSet;
use pruw_protocol::{Id, Message, Receipt, Rejection, Shares, Symbols, Tap, Traffic, Turn};
use serde::{Deserialize, Serialize};

use super::clear_table::{Staged, Stored, add_writes};
use super::{Access, Cheater, Contents, ModelPart, Store, Table, Ticket, Values, mean_cost};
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
pub(super) fn predicted_bytes(parts: &[ModelPart], mode: Mode, has_tally: bool) -> usize {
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
    parts.iter().map(of_part).sum()
}

pub(crate) struct PlainStore {
    parts: Vec<ModelPart>,
    sends_whole: bool,
    tables: Vec<Stored>,
    staged: Mutex<HashMap<Id, Staged>>,
    step: u64,
    coordinator_bytes: u64,
    tap: Option<Tap>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock()
}

impl PlainStore {
    fn empty(settings: &Settings, parts: &[ModelPart], tap: Option<Tap>) -> Self {
        let table = |field, rows: usize, len: usize| {
            let row_bytes = len * Stored::width(field);
            Stored { field, row_bytes, symbols: Symbols::zeroed(rows * row_bytes).into() }
        };
        let field = (settings.mode == Mode::Quantized).then_some(settings.field);
        let models = parts.iter().map(|part| table(field, part.shape.submodels, part.shape.len));
        let tallies = parts.iter().map(|part| table(Some(FieldId::M31), part.shape.submodels, 1));
        Self {
            parts: parts.into(),
            sends_whole: settings.mode == Mode::Whole,
            tables: models.chain(tallies).collect(),
            staged: Mutex::default(),
            step: 0,
            coordinator_bytes: 0,
            tap,
        }
    }

    pub(crate) fn new(
        settings: &Settings,
        parts: &[ModelPart],
        values: Vec<Values>,
        tap: Option<Tap>,
    ) -> Self {
        let mut store = Self::empty(settings, parts, tap);
        for (table, values) in store.tables.iter_mut().zip(values) {
            let mut symbols = Arc::unwrap_or_clone(std::mem::take(&mut table.symbols));
            table.encode(&values, symbols.bytes_mut());
            store.coordinator_bytes += symbols.bytes().len() as u64;
            table.symbols = symbols.into();
        }
        store
    }

    pub(crate) fn restore(
        settings: &Settings,
        parts: &[ModelPart],
        buffers: Shares,
    ) -> Result<Self, Error> {
        let mut store = Self::empty(settings, parts, None);
        let sizes = store.tables[..parts.len()].iter().map(|table| table.symbols.bytes().len());
        if !sizes.eq(buffers.0.iter().map(|buffer| buffer.bytes().len())) {
            return Err(Error::Resume("the checkpoint holds a model of another size".into()));
        }
        for (table, buffer) in store.tables.iter_mut().zip(buffers.0) {
            table.symbols = buffer;
        }
        Ok(store)
    }

    /// The server's side of a request.
    fn serve(&self, message: &Message) -> (Message, Id) {
        if let Some(tap) = &self.tap {
            tap(0, message);
        }
        let request: PlainRequest = message.head().expect("users in this process send valid heads");
        let (index, mut rows) = (usize::from(request.table), request.rows().collect::<Vec<_>>());
        let (table, is_whole) = (&self.tables[index], rows.is_empty());
        if !request.is_write {
            let body =
                if is_whole { table.symbols.clone() } else { table.select(&table.symbols, &rows) };
            return (Message::new(&(), body), Id::default());
        }
        let mut deltas = message.body().clone();
        if is_whole {
            // A cohort's whole updates would not fit in memory, and are mostly zeros.
            let changes =
                |(_, row): &(usize, &[u8])| row.iter().fold(0, |bits, byte| bits | byte) != 0;
            rows.extend(
                deltas
                    .bytes()
                    .chunks(table.row_bytes)
                    .enumerate()
                    .filter(changes)
                    .map(|(row, _)| row),
            );
            deltas = table.select(&deltas, &rows);
        }
        let mut staged = lock(&self.staged);
        let id = Id::from((staged.len() as u128).to_le_bytes());
        staged.insert(id, Staged { table: index, rows, deltas });
        (Message::new(&(), Symbols::default()), id)
    }
}

impl Store for PlainStore {
    fn roll_call(&mut self, _: DatabaseSet) -> Result<Turn, Error> {
        self.turn()
    }

    fn turn(&self) -> Result<Turn, Error> {
        Ok(Turn::new(self.step, DatabaseSet::EMPTY))
    }

    fn access(&self, _: Turn) -> Box<dyn Access + '_> {
        Box::new(PlainAccess { store: self, traffic: Mutex::default() })
    }

    fn screen(
        &mut self,
        _: Turn,
        users: &[&[Receipt]],
        _: &[usize],
    ) -> Result<Vec<Rejection>, Error> {
        let staged = lock(&self.staged);
        let is_refused = |&place: &usize| {
            users[place].iter().any(|receipt| !staged.contains_key(&receipt.write))
        };
        Ok((0..users.len())
            .filter(is_refused)
            .map(|place| Rejection::new(place, "its write is malformed"))
            .collect())
    }

    fn commit(&mut self, writes: Vec<Receipt>, _: Vec<u8>) -> Result<(), Error> {
        let staged = std::mem::take(&mut *lock(&self.staged));
        for tally in &mut self.tables[self.parts.len()..] {
            Arc::make_mut(&mut tally.symbols).bytes_mut().fill(0);
        }
        add_writes(&mut self.tables, &staged, &writes);
        self.step += 1;
        Ok(())
    }

    fn sums(&mut self, writes: &[Receipt]) -> Result<Vec<Values>, Error> {
        let mut sums: Vec<Stored> = self.tables.iter().map(Stored::zeros_like).collect();
        add_writes(&mut sums, &lock(&self.staged), writes);
        Ok(sums[..self.parts.len()].iter().map(|sum| sum.decode(sum.symbols.bytes())).collect())
    }

    fn commit_step(&mut self, deltas: &[Values], note: Vec<u8>) -> Result<(), Error> {
        for (table, delta) in self.tables.iter_mut().zip(deltas) {
            let mut symbols = Symbols::zeroed(table.symbols.bytes().len());
            table.encode(delta, symbols.bytes_mut());
            table.add(0, symbols.bytes());
        }
        self.commit(Vec::new(), note)
    }

    fn parts(&mut self) -> Result<Vec<Values>, Error> {
        let tables = &self.tables[..self.parts.len()];
        self.coordinator_bytes +=
            tables.iter().map(|table| table.symbols.bytes().len() as u64).sum::<u64>();
        Ok(tables.iter().map(|table| table.decode(table.symbols.bytes())).collect())
    }

    fn contents(&mut self) -> Result<Contents, Error> {
        let buffers = self.tables[..self.parts.len()].iter().map(|table| table.symbols.clone());
        Ok(Contents { manifest: None, buffers: Shares(buffers.collect()) })
    }

    fn coordinator_bytes(&self) -> u64 {
        self.coordinator_bytes
    }

    fn predicted_cost(&self, _: DatabaseSet) -> f64 {
        let rows_per_visit = |part: &ModelPart| part.shape.submodels as f64 / part.visits as f64;
        2.0 * mean_cost(&self.parts, |at| {
            if self.sends_whole { rows_per_visit(&self.parts[at]) } else { 1.0 }
        })
    }
}

struct PlainAccess<'a> {
    store: &'a PlainStore,
    traffic: Mutex<Traffic>,
}

impl PlainAccess<'_> {
    fn stored(&self, table: Table) -> &Stored {
        &self.store.tables[table.index(self.store.parts.len())]
    }

    fn sends_whole(&self, table: Table) -> bool {
        self.store.sends_whole && matches!(table, Table::Model(_))
    }

    fn call(&self, table: Table, rows: &[usize], update: Option<Symbols>) -> (Message, Id) {
        let head = PlainRequest {
            table: table.index(self.store.parts.len()) as u8,
            rows: rows
                .iter()
                .filter(|_| !self.sends_whole(table))
                .map(|&row| (row as u32).to_le_bytes())
                .collect(),
            is_write: update.is_some(),
        };
        let request = Message::new(&head, update.unwrap_or_default());
        let (reply, id) = self.store.serve(&request);
        let symbols = |message: &Message| match table {
            Table::Model(_) => message.body().bytes().len() as u64,
            Table::Tally(_) => 0,
        };
        let mut traffic = lock(&self.traffic);
        traffic.upload += symbols(&request);
        traffic.download += symbols(&reply);
        traffic.overhead += (request.encoded_len() + reply.encoded_len()) as u64
            - symbols(&request)
            - symbols(&reply);
        (reply, id)
    }

    /// The place in a message of the `row` that a user names at `place`.
    fn span(&self, table: Table, place: usize, row: usize) -> Range<usize> {
        self.stored(table).span(if self.sends_whole(table) { row } else { place })
    }

    /// The visits and parameters that `rows` of `table` count for.
    fn size(&self, table: Table, rows: &[usize]) -> (u64, u64) {
        let Table::Model(part) = table else { return (0, 0) };
        (rows.len() as u64, (rows.len() * self.store.parts[part].shape.len) as u64)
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

    fn open(&self, _: Table, rows: &[usize]) -> Result<Ticket, Error> {
        Ok(Ticket::Plain(at_least_one(rows)))
    }

    fn read(
        &self,
        table: Table,
        users: &[&[usize]],
        _: bool,
    ) -> Result<Vec<(Ticket, Vec<Values>)>, Error> {
        let stored = self.stored(table);
        let read = |&wanted: &&[usize]| {
            let rows = at_least_one(wanted);
            let (reply, _) = self.call(table, &rows, None);
            let row = |(place, &row): (usize, &usize)| {
                stored.decode(&reply.body().bytes()[self.span(table, place, row)])
            };
            let values: Vec<Values> = wanted.iter().enumerate().map(row).collect();
            let (visits, parameters) = self.size(table, &rows);
            let mut traffic = lock(&self.traffic);
            traffic.visits += visits;
            traffic.parameters_read += parameters;
            (Ticket::Plain(rows), values)
        };
        Ok(users.iter().map(read).collect())
    }

    fn stage(
        &self,
        table: Table,
        users: Vec<(Ticket, Vec<Values>)>,
    ) -> Result<Vec<Receipt>, Error> {
        let stored = self.stored(table);
        let stage = |(ticket, deltas): (Ticket, Vec<Values>)| {
            let Ticket::Plain(rows) = ticket else { unreachable!("tickets return to their store") };
            lock(&self.traffic).parameters_written += self.size(table, &rows).1;
            let bytes = if self.sends_whole(table) {
                stored.symbols.bytes().len()
            } else {
                rows.len() * stored.row_bytes
            };
            let mut update = Symbols::zeroed(bytes);
            for (place, (&row, delta)) in rows.iter().zip(&deltas).enumerate() {
                stored.encode(delta, &mut update.bytes_mut()[self.span(table, place, row)]);
            }
            Receipt::new(self.call(table, &rows, Some(update)).1, DatabaseSet::EMPTY)
        };
        Ok(users.into_iter().map(stage).collect())
    }

    /// A server that sees the write refuses it.
    fn stage_malformed(
        &self,
        table: Table,
        write: (Ticket, Vec<Values>),
        _: Cheater,
    ) -> Result<Vec<Receipt>, Error> {
        self.stage(table, vec![write])?;
        Ok(vec![Receipt::new(Id::from([u8::MAX; 16]), DatabaseSet::EMPTY)])
    }

    fn traffic(&self) -> Traffic {
        *lock(&self.traffic)
    }
}
