//! What waits for the next commit. Each new step starts with none of it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use pruw_plan::DatabaseSet;
use pruw_protocol::algebra::Part;
use pruw_protocol::algebra::{Algebra, WriteShare};
use pruw_protocol::seeded::Seed;
use pruw_protocol::wire::Hash;
use pruw_protocol::wire::{MAX_PER_VISIT, TableKind};
use pruw_protocol::{Catalog, Id, Receipt, Refusal, Symbols, TableSpec};

#[derive(Default)]
pub(super) struct StagingArea {
    pub(super) writes: HashMap<Id, StagedWrite>,
    pub(super) dense: HashMap<Id, DenseWrite>,

    /// The digest of the one list of writes that has been summed in this step.
    pub(super) summed: Option<[u8; 32]>,
    /// The bare shares of those sums, each with its table, are kept for their check.
    pub(super) parts: Option<(Hash, Vec<(usize, Part)>)>,
    /// The seed that it has vouched for, after which it takes no more writes.
    pub(super) closed: Option<[u8; 32]>,
    /// The seed and the teams of this step's sketches.
    pub(super) sketched: Option<([u8; 32], Vec<Vec<Id>>)>,
}

/// The coordinator's write, which is as large as all tables of its kind.
pub(super) struct DenseWrite {
    pub(super) kind: TableKind,
    pub(super) shares: Arc<Symbols>,
    /// Seeded shares have their hash here, and the databases that they leave out.
    pub(super) seeded: Option<(Hash, DatabaseSet)>,
}

/// This database's share of a user's write.
pub(super) struct StagedWrite {
    pub(super) table: u8,
    pub(super) absent: DatabaseSet,
    pub(super) query: Symbols,
    pub(super) update: Arc<Symbols>,
    /// Who sent it.
    pub(super) author: Id,
    /// The user that it names.
    pub(super) user: u32,
    /// What stands for the settings that its user was given.
    pub(super) terms: Option<Id>,
    /// If it came through a gateway, these give its masks.
    pub(super) seeds: Vec<Seed>,
    /// Only a write that is to be verified has this.
    pub(super) masked: Option<Masked>,
    /// Its shares of the bits and then their masks, if it has any.
    pub(super) bits: Symbols,
}

pub(super) struct Masked {
    pub(super) masks: Symbols,
    /// The seed that the write has been challenged with. It may never have another.
    pub(super) challenge: Option<[u8; 32]>,
}

/// Writes to one table that leave out the same databases, and so can share a pass.
pub(super) struct AlikeWrites<'a> {
    pub(super) table: usize,
    pub(super) absent: DatabaseSet,
    pub(super) writes: Vec<&'a StagedWrite>,
}

impl StagingArea {
    /// The writes among the `receipts` that are for this `database`, which must hold them all.
    pub(super) fn own_writes(
        &self,
        receipts: &[Receipt],
        database: usize,
    ) -> Result<Vec<Id>, Refusal> {
        let own = receipts.iter().filter(|receipt| receipt.holders.contains(database));
        let mut ids: Vec<Id> = own.map(|receipt| receipt.write).collect();
        ids.sort_unstable();
        if ids.windows(2).any(|pair| pair[0] == pair[1]) {
            return Err(Refusal::malformed("the commit names a write twice"));
        }
        if !ids.iter().all(|id| self.writes.contains_key(id) || self.dense.contains_key(id)) {
            return Err(Refusal::MissingWrite);
        }
        Ok(ids)
    }

    /// The users' writes among `ids`, sorted into those that are alike.
    pub(super) fn alike(&self, ids: &[Id]) -> Vec<AlikeWrites<'_>> {
        let mut sorted: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for id in ids.iter().filter(|id| !self.dense.contains_key(id)) {
            let write = &self.writes[id];
            sorted.entry((usize::from(write.table), write.absent)).or_default().push(write);
        }
        let groups = sorted.into_iter();
        groups.map(|((table, absent), writes)| AlikeWrites { table, absent, writes }).collect()
    }

    /// What the write `id` has for its verification, if it is staged and is to be verified.
    pub(super) fn masked(&self, id: &Id) -> Option<&Masked> {
        self.writes.get(id)?.masked.as_ref()
    }
}

impl AlikeWrites<'_> {
    /// The query and the bit for each submodel of each write that has bits.
    pub(super) fn bits(&self, spec: &TableSpec) -> Vec<WriteShare<'_, u8>> {
        let mut shares = Vec::new();
        for write in &self.writes {
            let bits = write.bits_and_masks(spec).0.chunks(spec.field.symbol_bytes());
            let count = bits.len();
            for (index, update) in bits.enumerate() {
                shares.push(WriteShare { query: write.query.piece(index, count), update });
            }
        }
        shares
    }

    /// The query and the update for each submodel of each write.
    pub(super) fn shares(&self, algebra: &dyn Algebra, database: usize) -> Vec<WriteShare<'_, u8>> {
        let mut shares = Vec::new();
        for StagedWrite { query, update, .. } in &self.writes {
            let count = submodels_in(query, algebra, database);
            for index in 0..count {
                let query = query.piece(index, count);
                shares.push(WriteShare { query, update: update.piece(index, count) });
            }
        }
        shares
    }
}

impl StagedWrite {
    /// Its shares of the bits, and the masks, in a table of this `spec`.
    pub(super) fn bits_and_masks(&self, spec: &TableSpec) -> (&[u8], &[u8]) {
        let bytes = self.bits.bytes();
        bytes.split_at(bytes.len().saturating_sub(bit_mask_bytes(spec, self.masked.is_some())))
    }

    /// Fails unless its symbols have the lengths and the range that its table asks for.
    pub(super) fn check(&self, catalog: &Catalog, database: usize) -> Result<(), Refusal> {
        let (spec, algebra) = table_for(catalog, self.table, self.absent, database)?;
        if let Some(masked) = &self.masked {
            check_symbols(algebra, &masked.masks, spec.mask_bytes(database, self.absent))?;
        }
        let count = submodels_in(&self.query, algebra, database);
        check_bits(catalog, self.table, database, &self.bits, count, self.masked.is_some())?;
        check_symbols(algebra, &self.query, count * algebra.query_bytes(database))?;
        check_symbols(algebra, &self.update, count * algebra.update_bytes(database, self.absent))
    }
}

/// The `table` that a request to `database` names, if its plan allows going without the `absent`.
pub(super) fn table_for(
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

/// How many submodels `query` is for, if its length is right. With buckets, it must be for them all.
pub(super) fn submodels_in(query: &Symbols, algebra: &dyn Algebra, database: usize) -> usize {
    let found = query.bytes().len() / algebra.query_bytes(database).max(1);
    algebra.queries_of(found.clamp(1, MAX_PER_VISIT))
}

pub(super) fn check_symbols(
    algebra: &dyn Algebra,
    symbols: &Symbols,
    expected_bytes: usize,
) -> Result<(), Refusal> {
    Refusal::check_length(symbols.bytes(), expected_bytes)?;
    if algebra.all_valid(symbols.bytes()) { Ok(()) } else { Err(Refusal::Symbol) }
}

pub(super) fn bit_mask_bytes(spec: &TableSpec, is_verified: bool) -> usize {
    usize::from(is_verified) * 2 * spec.checks() * spec.field.symbol_bytes()
}

/// Fails unless `bits` are none, or this `database`'s for a write to so many submodels of the `table`.
pub(super) fn check_bits(
    catalog: &Catalog,
    table: u8,
    database: usize,
    bits: &Symbols,
    count: usize,
    is_verified: bool,
) -> Result<(), Refusal> {
    if bits.bytes().is_empty() {
        return Ok(());
    }
    let (spec, algebra) = table_for(catalog, table, DatabaseSet::EMPTY, database)?;
    if spec.counts_bytes(database) == 0 {
        return Err(Refusal::malformed("this database counts no writers of its table"));
    }
    check_symbols(
        algebra,
        bits,
        count * spec.field.symbol_bytes() + bit_mask_bytes(spec, is_verified),
    )
}
