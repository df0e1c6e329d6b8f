//! One server that sees everything: the `plain`, `quantized` and `whole` modes.
//!
//! Its messages are encoded and counted like the private ones, so the comparison is fair.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pruw_field::{Field, FieldId, with_field};
use pruw_plan::DatabaseSet;
use pruw_protocol::{Id, Message, Receipt, Shares, Symbols, Tap, Traffic, Turn};
use serde::{Deserialize, Serialize};

use super::{Access, Contents, ModelPart, Store, Table, Ticket, Values, mean_cost};
use crate::{Error, Mode, Settings};

/// `row` is unset in `whole` mode, where all rows travel.
#[derive(Serialize, Deserialize)]
pub(crate) struct PlainRequest {
    pub(crate) table: u8,
    pub(crate) row: Option<[u8; 4]>,
    pub(crate) is_write: bool,
}

impl PlainRequest {
    pub(crate) fn row(&self) -> Option<usize> {
        self.row.map(|row| u32::from_le_bytes(row) as usize)
    }
}

struct Stored {
    /// `None` for floats.
    field: Option<FieldId>,
    row_bytes: usize,
    symbols: Symbols,
}

impl Stored {
    fn width(field: Option<FieldId>) -> usize {
        field.map_or(size_of::<f32>(), FieldId::symbol_bytes)
    }

    fn encode(&self, values: &Values, bytes: &mut [u8]) {
        match self.field {
            None => bytes.copy_from_slice(bytemuck::cast_slice(values.float())),
            Some(id) => {
                with_field!(id, F => F::from_signed(values.fixed(), bytemuck::cast_slice_mut(bytes)))
            }
        }
    }

    fn decode(&self, bytes: &[u8]) -> Values {
        let Some(id) = self.field else {
            return Values::Float(bytemuck::cast_slice(bytes).to_vec());
        };
        let mut values = vec![0; bytes.len() / id.symbol_bytes()];
        with_field!(id, F => F::to_signed(bytemuck::cast_slice(bytes), &mut values));
        Values::Fixed(values)
    }

    fn span(&self, row: Option<usize>) -> std::ops::Range<usize> {
        row.map_or(0..self.symbols.bytes().len(), |row| {
            row * self.row_bytes..(row + 1) * self.row_bytes
        })
    }

    fn add(&mut self, row: Option<usize>, delta: &Symbols) {
        let span = self.span(row);
        let bytes = &mut self.symbols.bytes_mut()[span];
        match self.field {
            None => {
                let deltas: &[f32] = bytemuck::cast_slice(delta.bytes());
                for (sum, delta) in bytemuck::cast_slice_mut::<_, f32>(bytes).iter_mut().zip(deltas)
                {
                    *sum += delta;
                }
            }
            Some(id) => with_field!(id, F => {
                F::multiply_add(&[&[F::reduce(1)]], &[delta.words()], &mut [bytemuck::cast_slice_mut(bytes)]);
            }),
        }
    }
}

pub(crate) struct PlainStore {
    parts: Vec<ModelPart>,
    sends_whole: bool,
    tables: Vec<Stored>,
    staged: Mutex<HashMap<Id, Message>>,
    step: u64,
    coordinator_bytes: u64,
    tap: Option<Tap>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl PlainStore {
    fn empty(settings: &Settings, parts: &[ModelPart], tap: Option<Tap>) -> Self {
        let table = |field, rows: usize, len: usize| {
            let row_bytes = len * Stored::width(field);
            Stored { field, row_bytes, symbols: Symbols::zeroed(rows * row_bytes) }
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
            let mut symbols = std::mem::take(&mut table.symbols);
            table.encode(&values, symbols.bytes_mut());
            store.coordinator_bytes += symbols.bytes().len() as u64;
            table.symbols = symbols;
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
            table.symbols = Arc::unwrap_or_clone(buffer);
        }
        Ok(store)
    }

    /// The server's side of a request.
    fn serve(&self, message: &Message) -> (Message, Id) {
        if let Some(tap) = &self.tap {
            tap(0, message);
        }
        let request: PlainRequest = message.head().expect("users in this process send valid heads");
        if request.is_write {
            let mut staged = lock(&self.staged);
            let id = Id::from((staged.len() as u128).to_le_bytes());
            staged.insert(id, message.clone());
            return (Message::new(&(), Symbols::default()), id);
        }
        let table = &self.tables[usize::from(request.table)];
        (
            Message::new(&(), Symbols::from(&table.symbols.bytes()[table.span(request.row())])),
            Id::default(),
        )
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

    fn commit(&mut self, writes: Vec<Receipt>, _: Vec<u8>) -> Result<(), Error> {
        let staged = std::mem::take(&mut *lock(&self.staged));
        for tally in &mut self.tables[self.parts.len()..] {
            tally.symbols.bytes_mut().fill(0);
        }
        // Floats do not associate, so the order of the receipts decides.
        for message in writes.iter().map(|receipt| &staged[&receipt.write]) {
            let request: PlainRequest = message.head().expect("it was decoded when staged");
            self.tables[usize::from(request.table)].add(request.row(), message.body());
        }
        self.step += 1;
        Ok(())
    }

    fn parts(&mut self) -> Result<Vec<Values>, Error> {
        let tables = &self.tables[..self.parts.len()];
        self.coordinator_bytes +=
            tables.iter().map(|table| table.symbols.bytes().len() as u64).sum::<u64>();
        Ok(tables.iter().map(|table| table.decode(table.symbols.bytes())).collect())
    }

    fn contents(&mut self) -> Result<Contents, Error> {
        let buffers =
            self.tables[..self.parts.len()].iter().map(|table| table.symbols.clone().into());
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

    fn call(&self, table: Table, row: Option<usize>, update: Option<Symbols>) -> (Message, Id) {
        let head = PlainRequest {
            table: table.index(self.store.parts.len()) as u8,
            row: row.map(|row| (row as u32).to_le_bytes()),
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
            let whole = self.sends_whole(table).then(|| self.call(table, None, None).0);
            let row = |&row: &usize| match &whole {
                Some(reply) => stored.decode(&reply.body().bytes()[stored.span(Some(row))]),
                None => stored.decode(self.call(table, Some(row), None).0.body().bytes()),
            };
            let mut values: Vec<Values> = rows.iter().map(row).collect();
            values.truncate(wanted.len());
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
    ) -> Result<Vec<Vec<Receipt>>, Error> {
        let stored = self.stored(table);
        let stage = |(ticket, deltas): (Ticket, Vec<Values>)| {
            let Ticket::Plain(rows) = ticket else { unreachable!("tickets return to their store") };
            lock(&self.traffic).parameters_written += self.size(table, &rows).1;
            let send = |row, update| {
                Receipt::new(self.call(table, row, Some(update)).1, DatabaseSet::EMPTY)
            };
            if self.sends_whole(table) {
                let mut update = Symbols::zeroed(stored.symbols.bytes().len());
                for (&row, delta) in rows.iter().zip(&deltas) {
                    stored.encode(delta, &mut update.bytes_mut()[stored.span(Some(row))]);
                }
                return vec![send(None, update)];
            }
            let write = |(at, &row): (usize, &usize)| {
                let mut update = Symbols::zeroed(stored.row_bytes);
                if let Some(delta) = deltas.get(at) {
                    stored.encode(delta, update.bytes_mut());
                }
                send(Some(row), update)
            };
            rows.iter().enumerate().map(write).collect()
        };
        Ok(users.into_iter().map(stage).collect())
    }

    fn traffic(&self) -> Traffic {
        *lock(&self.traffic)
    }
}
