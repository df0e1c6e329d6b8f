//! A database's replies to users, gathered over a batch.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use pruw_plan::DatabaseSet;

use super::record::Record;
use super::state::{State, Write};
use crate::algebra::Algebra;
use crate::wire::request::{MAX_PER_VISIT, ModelStep, Reply, Request};
use crate::{Catalog, Id, Message, Refusal, Symbols, TableSpec};

/// Reads that one pass over a shard answers.
struct Scan {
    catalog: Arc<Catalog>,
    buffer: Arc<Symbols>,
    /// Each query with its place in the batch.
    queries: Vec<(usize, Arc<Symbols>)>,
}

struct Staging {
    at: ModelStep,
    visit: Id,
    write: Id,
    absent: DatabaseSet,
    masks: Option<Vec<u8>>,
}

/// The reads and writes of one batch.
#[derive(Default)]
pub(super) struct Visits {
    sender: Id,
    scans: BTreeMap<(u8, DatabaseSet), Scan>,
    writes: Vec<(Record, Arc<Symbols>)>,
    write_places: HashMap<Id, usize>,
    /// Of answers and writes together, and of the writes alone.
    bytes: u64,
    write_bytes: u64,
}

impl Visits {
    pub(super) fn new(sender: Id) -> Self {
        Self { sender, ..Self::default() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.scans.is_empty() && self.writes.is_empty()
    }

    /// Checks the request at `place` in the batch and puts off its work.
    pub(super) fn admit(
        &mut self,
        state: &mut State,
        place: usize,
        request: Request,
        body: &Arc<Symbols>,
    ) -> Result<(), Refusal> {
        match request {
            Request::Read { at, table, visit, absent, keep } => {
                let count = check_query(state, at, table, body)?;
                let held = state.held_at(at)?;
                let (spec, algebra) = table_for(&held.catalog, table, absent, state.index)?;
                let buffer = if spec.scratch { &held.scratch } else { &held.lasting }.clone();
                let catalog = held.catalog.clone();
                self.reserve(state, 0, count * algebra.answer_bytes(state.index, absent))?;
                if keep {
                    self.keep_query(state, visit, table, body)?;
                }
                let scan = self.scans.entry((table, absent));
                scan.or_insert(Scan { catalog, buffer, queries: vec![] })
                    .queries
                    .push((place, body.clone()));
                Ok(())
            }
            Request::Query { at, table, visit } => {
                check_query(state, at, table, body)?;
                self.keep_query(state, visit, table, body)
            }
            Request::Stage { at, visit, write, absent } => {
                self.stage(state, place, Staging { at, visit, write, absent, masks: None }, body)
            }
            Request::StageMasked { at, visit, write, absent, masks } => self.stage(
                state,
                place,
                Staging { at, visit, write, absent, masks: Some(masks) },
                body,
            ),
            _ => Err(Refusal::malformed("it is not part of a visit")),
        }
    }

    fn stage(
        &mut self,
        state: &State,
        place: usize,
        staging: Staging,
        update: &Arc<Symbols>,
    ) -> Result<(), Refusal> {
        let Staging { at, visit, write, absent, masks } = staging;
        let catalog = &state.held_at(at)?.catalog;
        if let Some(staged) = state.staged.get(&write) {
            let held_masks = staged.masked.as_ref().map(|masked| masked.masks.bytes());
            let same = staged.absent == absent
                && staged.update == *update
                && held_masks == masks.as_deref();
            return if same { Ok(()) } else { Err(Refusal::Conflict) };
        }
        if self.write_places.contains_key(&write) {
            return Err(Refusal::Conflict);
        }
        let (table, query) = state.queries.get(&visit).ok_or(Refusal::UnknownVisit)?;
        let (spec, algebra) = table_for(catalog, *table, absent, state.index)?;
        let submodels = submodels_in(query, algebra, state.index);
        check_symbols(algebra, update, submodels * algebra.update_bytes(state.index, absent))?;
        if let Some(masks) = &masks {
            check_symbols(algebra, &masks[..].into(), spec.mask_bytes(state.index, absent))?;
        }
        let count = state.usage_of(self.sender).writes + self.write_places.len() + 1;
        let bytes = query.bytes().len() + update.bytes().len() + masks.as_ref().map_or(0, Vec::len);
        self.reserve(state, count, bytes)?;
        self.write_bytes += bytes as u64;

        let (step, query) = (at.step, query.bytes().to_vec());
        self.writes
            .push((Record::Staged { step, write, table: *table, absent, query }, update.clone()));
        self.writes.extend(masks.map(|masks| {
            (Record::Masked { step, write, author: self.sender, masks }, Arc::default())
        }));
        self.write_places.insert(write, place);
        Ok(())
    }

    fn keep_query(
        &mut self,
        state: &mut State,
        visit: Id,
        table: u8,
        query: &Arc<Symbols>,
    ) -> Result<(), Refusal> {
        let entry = (table, query.clone());
        if let Some(kept) = state.queries.get(&visit) {
            return if *kept == entry { Ok(()) } else { Err(Refusal::Conflict) };
        }
        self.check_room(state, state.usage_of(self.sender).queries + 1, query.bytes().len())?;
        let usage = state.usage.entry(self.sender).or_default();
        usage.queries += 1;
        usage.bytes += query.bytes().len() as u64;
        state.queries.insert(visit, entry);
        Ok(())
    }

    fn check_room(&self, state: &State, count: usize, bytes: usize) -> Result<(), Refusal> {
        let limits = state.limits;
        if count as u64 > limits.staged_writes
            || state.usage_of(self.sender).bytes + self.bytes + bytes as u64 > limits.staged_bytes
        {
            return Err(Refusal::TooManyStaged {
                writes: limits.staged_writes,
                bytes: limits.staged_bytes,
            });
        }
        Ok(())
    }

    fn reserve(&mut self, state: &State, count: usize, bytes: usize) -> Result<(), Refusal> {
        self.check_room(state, count, bytes)?;
        self.bytes += bytes as u64;
        Ok(())
    }

    pub(super) fn record_writes(&mut self, state: &mut State, replies: &mut [Message]) {
        if self.writes.is_empty() {
            return;
        }
        match state.record(std::mem::take(&mut self.writes)) {
            Ok(()) => {
                let usage = state.usage.entry(self.sender).or_default();
                usage.writes += self.write_places.len();
                usage.bytes += self.write_bytes;
            }
            Err(refusal) => {
                for &place in self.write_places.values() {
                    replies[place] = refusal.clone().into_reply();
                }
            }
        }
    }

    pub(super) fn answer_reads(self, database: usize, replies: &mut [Message]) {
        for ((table, absent), Scan { catalog, buffer, queries }) in self.scans {
            let (_, algebra) = catalog.table(table.into()).expect("the table was checked");
            let shard = &buffer.bytes()[catalog.span(table.into(), database)];
            let mut pieces = Vec::new();
            for (_, query) in &queries {
                let count = submodels_in(query, algebra, database);
                pieces.extend((0..count).map(|index| query.piece(index, count)));
            }
            let mut answers = algebra.answer(database, shard, &pieces, absent).into_iter();
            for (place, query) in &queries {
                let own = answers.by_ref().take(submodels_in(query, algebra, database));
                replies[*place] = Message::new(&Reply::Symbols, Symbols::joined(own.collect()));
            }
        }
    }
}

fn table_for(
    catalog: &Catalog,
    table: u8,
    absent: DatabaseSet,
    database: usize,
) -> Result<(&TableSpec, &dyn Algebra), Refusal> {
    let (spec, algebra) = catalog.table(table.into()).map_err(Refusal::malformed)?;
    if absent.len() > spec.layout.dropouts || absent.contains(database) {
        return Err(Refusal::malformed("the plan does not allow its set of absent databases"));
    }
    Ok((spec, algebra))
}

/// Checks a write from the journal as it was checked when it came.
pub(super) fn check_write(
    catalog: &Catalog,
    database: usize,
    write: &Write,
) -> Result<(), Refusal> {
    let (spec, algebra) = table_for(catalog, write.table, write.absent, database)?;
    if let Some(masked) = &write.masked {
        check_symbols(algebra, &masked.masks, spec.mask_bytes(database, write.absent))?;
    }
    let count = submodels_in(&write.query, algebra, database);
    check_symbols(algebra, &write.query, count * algebra.query_bytes(database))?;
    check_symbols(algebra, &write.update, count * algebra.update_bytes(database, write.absent))
}

/// How many submodels `query` is for, if its length is right.
pub(super) fn submodels_in(query: &Symbols, algebra: &dyn Algebra, database: usize) -> usize {
    (query.bytes().len() / algebra.query_bytes(database).max(1)).clamp(1, MAX_PER_VISIT)
}

/// Gives the number of its submodels.
fn check_query(state: &State, at: ModelStep, table: u8, query: &Symbols) -> Result<usize, Refusal> {
    let (_, algebra) =
        table_for(&state.held_at(at)?.catalog, table, DatabaseSet::EMPTY, state.index)?;
    let count = submodels_in(query, algebra, state.index);
    check_symbols(algebra, query, count * algebra.query_bytes(state.index)).map(|()| count)
}

fn check_symbols(algebra: &dyn Algebra, symbols: &Symbols, expected: usize) -> Result<(), Refusal> {
    Refusal::check_length(symbols.bytes(), expected)?;
    if algebra.all_valid(symbols.bytes()) { Ok(()) } else { Err(Refusal::Symbol) }
}
