//! A database's replies to users. It gathers a whole batch, so that all reads share one pass over
//! the shard and all writes share one write to the journal.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use pruw_plan::DatabaseSet;
use pruw_protocol::wire::Extras;
use pruw_protocol::wire::{ModelStep, Query, Read, Request, Stage};
use pruw_protocol::{Id, Message, Refusal, Symbols};

use crate::quotas::Usage;
use crate::record::{Entry, Record};
use crate::scan::Scan;
use crate::serving::{KeptQuery, Serving, lock};
use crate::staging::{check_bits, check_symbols, submodels_in, table_for};
use crate::state::State;

/// What a sender may read of the scratch tables.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Sight {
    #[default]
    ModelOnly,
    /// It may read them unless the last decision names others.
    IfNamed,
    All,
}

/// The reads and writes of one batch.
#[derive(Default)]
pub(super) struct Visits {
    sender: Id,
    /// What it may see of the tallies and totals.
    sight: Sight,
    /// The reads, by their table and their absent databases.
    scans: BTreeMap<(u8, DatabaseSet), Scan>,
    entries: Vec<Entry>,
    /// Where each write is in the batch.
    write_places: HashMap<Id, usize>,
    write_bytes: u64,
    answer_bytes: u64,
}

impl Visits {
    pub(super) fn new(sender: Id, sight: Sight) -> Self {
        Self { sender, sight, ..Self::default() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.scans.is_empty() && self.entries.is_empty()
    }

    /// Checks the read or the query at `place` in the batch, and puts off its work.
    pub(super) fn admit(
        &mut self,
        serving: &mut Serving,
        place: usize,
        request: Request,
        body: &Arc<Symbols>,
    ) -> Result<(), Refusal> {
        match request {
            Request::Read(read) => self.read(serving, place, read, body),
            Request::ReadHeld(read) => {
                serving.shards_at(read.at)?;
                Refusal::check_length(body.bytes(), 0)?;
                let held = serving.queries.get(&(self.sender, read.visit));
                let query = held.ok_or(Refusal::UnknownVisit)?.symbols.clone();
                self.read(serving, place, read, &query)
            }
            Request::Query(query) => self.query(serving, query, body, false),
            Request::HoldQuery(query) => self.query(serving, query, body, true),
            _ => Err(Refusal::Forbidden),
        }
    }

    fn query(
        &self,
        serving: &mut Serving,
        Query { at, table, visit }: Query,
        symbols: &Arc<Symbols>,
        outlasts_step: bool,
    ) -> Result<(), Refusal> {
        check_query(serving, at, table, symbols)?;
        self.keep_query(
            serving,
            visit,
            KeptQuery { table, symbols: symbols.clone(), outlasts_step },
        )
    }

    fn read(
        &mut self,
        serving: &mut Serving,
        place: usize,
        Read { at, table, visit, absent, keep }: Read,
        query: &Arc<Symbols>,
    ) -> Result<(), Refusal> {
        let submodel_count = check_query(serving, at, table, query)?;
        let shards = serving.shards_at(at)?;
        let (spec, algebra) = table_for(&shards.catalog, table, absent, serving.index)?;
        let is_named =
            serving.scratch_readers.as_ref().is_none_or(|readers| readers.contains(&self.sender));
        if spec.scratch
            && (self.sight == Sight::ModelOnly || self.sight == Sight::IfNamed && !is_named)
        {
            return Err(Refusal::NotAReader);
        }
        let empty = shards.scan(table, spec, absent);

        let bytes = (submodel_count * algebra.answer_bytes(serving.index, absent)) as u64;
        self.check_room(serving, Usage { bytes, ..Usage::default() })?;
        self.answer_bytes += bytes;
        if keep {
            let kept = KeptQuery { table, symbols: query.clone(), outlasts_step: false };
            self.keep_query(serving, visit, kept)?;
        }
        self.scans.entry((table, absent)).or_insert(empty).queries.push((place, query.clone()));
        Ok(())
    }

    fn keep_query(
        &self,
        serving: &mut Serving,
        visit: Id,
        query: KeptQuery,
    ) -> Result<(), Refusal> {
        if let Some(kept) = serving.queries.get_mut(&(self.sender, visit)) {
            if kept.symbols != query.symbols {
                return Err(Refusal::Conflict);
            }
            kept.table = query.table;
            kept.outlasts_step |= query.outlasts_step;
            return Ok(());
        }
        let usage = query.usage();
        self.check_room(serving, usage)?;
        serving.quotas.charge(self.sender, usage);
        serving.queries.insert((self.sender, visit), query);
        Ok(())
    }

    /// Checks the write at `place` in the batch, which is recorded with the others.
    pub(super) fn stage(
        &mut self,
        state: &State,
        serving: &Serving,
        place: usize,
        Stage { at, visit, write, absent, masks }: Stage,
        extras: Option<Extras>,
        update: &Arc<Symbols>,
    ) -> Result<(), Refusal> {
        let catalog = &state.shards_at(at)?.catalog;
        if let Some(policy) = &state.policy {
            policy.check_author(catalog, self.sender, extras.as_ref().map(|extras| extras.user))?;
        }
        let Extras { user, bits, terms, seeds } = extras.unwrap_or_default();
        // A user whose reply was lost sends the same write again. Nobody else is told whether it is the
        // same, since that would confirm a guess at this database's share.
        if let Some(staged) = state.staging.writes.get(&write) {
            if staged.author != self.sender {
                return Err(Refusal::Conflict);
            }
            let staged_masks = staged.masked.as_ref().map_or(&[][..], |held| held.masks.bytes());
            let is_same = staged.absent == absent
                && staged.update == *update
                && staged_masks == masks
                && staged.bits.bytes() == bits
                && staged.terms == terms;
            return if is_same { Ok(()) } else { Err(Refusal::Conflict) };
        }
        if state.staging.closed.is_some() {
            return Err(Refusal::NoTurn);
        }
        if self.write_places.contains_key(&write) {
            return Err(Refusal::Conflict);
        }

        let query = serving.queries.get(&(self.sender, visit)).ok_or(Refusal::UnknownVisit)?;
        let (spec, algebra) = table_for(catalog, query.table, absent, state.index)?;
        let submodel_count = submodels_in(&query.symbols, algebra, state.index);
        check_symbols(algebra, update, submodel_count * algebra.update_bytes(state.index, absent))?;
        if !masks.is_empty() {
            check_symbols(algebra, &masks[..].into(), spec.mask_bytes(state.index, absent))?;
        }
        check_bits(
            catalog,
            query.table,
            state.index,
            &bits[..].into(),
            submodel_count,
            !masks.is_empty(),
        )?;
        let bytes = (query.symbols.bytes().len()
            + update.bytes().len()
            + masks.len()
            + bits.len()
            + size_of_val(&seeds[..])) as u64;
        self.check_room(serving, Usage { writes: 1, queries: 0, bytes })?;
        self.write_bytes += bytes;
        self.write_places.insert(write, place);

        let step = at.step;
        let table = query.table;
        let query = query.symbols.bytes().to_vec();
        let record = Record::Staged {
            step,
            write,
            table,
            absent,
            query,
            author: self.sender,
            masks,
            bits,
            user,
            terms,
            seeds,
        };
        self.entries.push(Entry { record, body: update.clone() });
        Ok(())
    }

    /// What the batch's writes will add to the sender's usage.
    fn write_usage(&self) -> Usage {
        Usage { writes: self.write_places.len() as u64, queries: 0, bytes: self.write_bytes }
    }

    /// Fails unless the sender has room for this batch so far, and for so much `more`.
    fn check_room(&self, serving: &Serving, more: Usage) -> Result<(), Refusal> {
        let answers = Usage { bytes: self.answer_bytes, ..Usage::default() };
        serving.quotas.check(self.sender, self.write_usage() + answers + more)
    }

    /// Makes the batch's writes durable. If that fails, their `replies` become refusals.
    pub(super) fn record_writes(&mut self, state: &mut State, replies: &mut [Message]) {
        if self.entries.is_empty() {
            return;
        }
        match state.record_all(std::mem::take(&mut self.entries)) {
            Ok(()) => lock(&state.serving).quotas.charge(self.sender, self.write_usage()),
            Err(refusal) => {
                for &place in self.write_places.values() {
                    replies[place] = refusal.clone().into_reply();
                }
            }
        }
    }

    pub(super) fn answer_reads(self, replies: &mut [Message]) {
        for scan in self.scans.into_values() {
            scan.answer(replies);
        }
    }
}

/// Checks a query, and gives the number of submodels that it is for.
fn check_query(
    serving: &Serving,
    at: ModelStep,
    table: u8,
    query: &Symbols,
) -> Result<usize, Refusal> {
    let catalog = &serving.shards_at(at)?.catalog;
    let (_, algebra) = table_for(catalog, table, DatabaseSet::EMPTY, serving.index)?;
    let count = submodels_in(query, algebra, serving.index);
    check_symbols(algebra, query, count * algebra.query_bytes(serving.index))?;
    Ok(count)
}
