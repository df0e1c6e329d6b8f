//! One server that sees everything: the `plain`, `quantized` and `whole` modes.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use pruw_coordinator::{Contents, Halt, Passed, Rejection, Screened, Staged, Store, mean_cost};
use pruw_coordinator::{Demands, Sums};
use pruw_field::FieldId;
use pruw_model::storage::Values;
use pruw_model::{Error, Mode, Settings, totals};
use pruw_plan::{DatabaseSet, ModelPart};
use pruw_protocol::{Id, Message, Receipt, Shares, Symbols, Turn, Verification};
use serde::{Deserialize, Serialize};

use super::table::{StagedRows, Stored, add_writes};
use crate::Tap;

/// `rows` is empty in `whole` mode, where all travel.
#[derive(Serialize, Deserialize)]
pub struct PlainRequest {
    pub(crate) table: u8,
    pub(crate) rows: Vec<[u8; 4]>,
    pub(crate) is_write: bool,
}

impl PlainRequest {
    /// Whether it is a write to the first table's parameters.
    pub fn writes_first_table(&self) -> bool {
        self.is_write && self.table == 0
    }

    /// The rows that it names, for the server to see.
    pub fn rows(&self) -> impl Iterator<Item = usize> {
        self.rows.iter().map(|&row| u32::from_le_bytes(row) as usize)
    }
}

/// The coordinator's and the users' handle on the server.
#[derive(Clone)]
pub struct PlainStore(pub(crate) Arc<RwLock<PlainServer>>);

pub(crate) struct PlainServer {
    pub(crate) tables: Vec<ModelPart>,
    pub(crate) sends_whole: bool,
    /// Each table's parameters, then each table's tally, and then the totals.
    pub(crate) stored: Vec<Stored>,
    staged: Mutex<HashMap<Id, StagedRows>>,
    step: u64,
    coordinator_bytes: u64,
    tap: Option<Tap>,
}

impl PlainStore {
    /// A server that holds these first `values` of the `tables`.
    pub fn new(
        settings: &Settings,
        tables: &[ModelPart],
        values: Vec<Values>,
        tap: Option<Tap>,
    ) -> Self {
        let mut store = PlainServer::empty(settings, tables, tap);
        for (table, values) in store.stored.iter_mut().zip(values) {
            let mut symbols = Arc::unwrap_or_clone(std::mem::take(&mut table.symbols));
            table.encode(&values, symbols.bytes_mut());
            store.coordinator_bytes += symbols.bytes().len() as u64;
            table.symbols = symbols.into();
        }
        Self(Arc::new(store.into()))
    }

    /// A server that holds a checkpoint's `buffers`.
    pub fn restore(
        settings: &Settings,
        tables: &[ModelPart],
        buffers: Shares,
    ) -> Result<Self, Error> {
        let mut store = PlainServer::empty(settings, tables, None);
        let sizes = store.stored[..tables.len()].iter().map(|table| table.symbols.bytes().len());
        if !sizes.eq(buffers.0.iter().map(|buffer| buffer.bytes().len())) {
            return Err(Error::Resume("the checkpoint holds a model of another size".into()));
        }
        for (table, buffer) in store.stored.iter_mut().zip(buffers.0) {
            table.symbols = buffer;
        }
        Ok(Self(Arc::new(store.into())))
    }
}

impl PlainServer {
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

    /// Empties the tallies, applies these `writes`, and drops all others.
    fn end_step(&mut self, writes: &[Receipt]) {
        let staged = std::mem::take(self.staged.get_mut());
        for tally in &mut self.stored[self.tables.len()..] {
            Arc::make_mut(&mut tally.symbols).bytes_mut().fill(0);
        }
        add_writes(&mut self.stored, &staged, writes);
        self.step += 1;
    }

    /// Takes a `message` that says which of the `rows` of a staged `write` count, a bit for each.
    pub(crate) fn count(&self, write: Id, rows: &[usize], message: &Message) {
        let bits: Vec<u8> = message.head().expect("users in this process send valid heads");
        let counts = |&(place, _): &(usize, &usize)| {
            bits.get(place / 8).is_some_and(|byte| byte >> (place % 8) & 1 == 1)
        };
        if let Some(staged) = self.staged.lock().get_mut(&write) {
            staged.counted = rows.iter().enumerate().filter(counts).map(|(_, &row)| row).collect();
        }
    }

    /// The server's side of a request.
    pub(crate) fn serve(&self, message: &Message) -> (Message, Id) {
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
        staged.insert(id, StagedRows { table: index, rows, deltas, counted: Vec::new() });
        (Message::new(&(), Symbols::default()), id)
    }
}

impl Store for PlainStore {
    fn take_attendance(&mut self, _: DatabaseSet) -> Result<(), Error> {
        Ok(())
    }

    fn begin_step(&self, _: Verification) -> Result<Staged, Error> {
        let server = self.0.read();
        Ok(Staged::Plain(Turn::new(server.step, DatabaseSet::EMPTY)))
    }

    fn screen(
        &mut self,
        _: Staged,
        users: &[&[Receipt]],
        _: &[usize],
        _: Demands,
    ) -> Result<Screened, Halt> {
        let server = &mut *self.0.write();
        let staged = server.staged.get_mut();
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
        let server = &mut *self.0.write();
        server.end_step(&own_writes(screened));
        Ok(())
    }

    fn team_norms(
        &mut self,
        screened: &Screened,
        teams: &[Vec<usize>],
    ) -> Result<Vec<Vec<f64>>, Halt> {
        let Passed::Plain(users) = &screened.passed else {
            unreachable!("steps return to their store")
        };
        let server = self.0.read();
        let staged = server.staged.lock();
        let mut norms = Vec::new();
        for team in teams {
            let writes = || {
                team.iter().flat_map(|&place| &users[place]).map(|receipt| &staged[&receipt.write])
            };
            let norm_in = |index: usize| {
                server.stored[index].norm_of_sum(writes().filter(|write| write.table == index))
            };
            norms.push((0..server.tables.len()).map(norm_in).collect());
        }
        Ok(norms)
    }

    fn sums(&mut self, screened: Screened) -> Result<Sums<Values>, Halt> {
        let server = &mut *self.0.write();
        let mut sums: Vec<Stored> = server.stored.iter().map(Stored::zeros_like).collect();
        let writes = own_writes(screened);
        let staged = server.staged.get_mut();
        add_writes(&mut sums, staged, &writes);
        let mut counts: Vec<Vec<i32>> =
            server.tables.iter().map(|table| vec![0; table.shape.submodels]).collect();
        for write in writes.iter().map(|receipt| &staged[&receipt.write]) {
            for &row in &write.counted {
                counts[write.table][row] += 1;
            }
        }
        let changes =
            sums[..server.tables.len()].iter().map(|sum| sum.decode(sum.symbols.bytes())).collect();
        Ok(Sums { changes, counts })
    }

    fn commit_step(&mut self, deltas: &[Values], _: Vec<u8>) -> Result<(), Error> {
        let server = &mut *self.0.write();
        for (table, delta) in server.stored.iter_mut().zip(deltas) {
            let mut symbols = Symbols::zeroed(table.symbols.bytes().len());
            table.encode(delta, symbols.bytes_mut());
            table.add(0, symbols.bytes());
        }
        server.end_step(&[]);
        Ok(())
    }

    fn read_model(&mut self) -> Result<Vec<Values>, Error> {
        let server = &mut *self.0.write();
        let tables = &server.stored[..server.tables.len()];
        server.coordinator_bytes +=
            tables.iter().map(|table| table.symbols.bytes().len() as u64).sum::<u64>();
        Ok(tables.iter().map(|table| table.decode(table.symbols.bytes())).collect())
    }

    fn contents(&mut self) -> Result<Contents, Error> {
        let server = &mut *self.0.write();
        let buffers =
            server.stored[..server.tables.len()].iter().map(|table| table.symbols.clone());
        Ok(Contents { manifest: None, buffers: Shares(buffers.collect()) })
    }

    fn coordinator_bytes(&self) -> u64 {
        let server = self.0.read();
        server.coordinator_bytes
    }

    fn predicted_cost(&self, _: DatabaseSet) -> f64 {
        let server = self.0.read();
        let rows_per_visit = |part: &ModelPart| part.shape.submodels as f64 / part.visits as f64;
        2.0 * mean_cost(&server.tables, |at| {
            if server.sends_whole { rows_per_visit(&server.tables[at]) } else { 1.0 }
        })
    }
}

fn own_writes(screened: Screened) -> Vec<Receipt> {
    let Passed::Plain(writes) = screened.passed else {
        unreachable!("steps return to their store")
    };
    writes.concat()
}
