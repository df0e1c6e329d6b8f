//! A database's shares of the tables.

use std::sync::Arc;

use pruw_plan::DatabaseSet;
use pruw_protocol::wire::Hash;
use pruw_protocol::wire::{ModelStep, TableKind, VeilOrder};
use pruw_protocol::{Catalog, Refusal, Symbols, TableSpec};

use crate::keyring::{Keyring, StreamUse};
use crate::record::Snapshot;
use crate::scan::{PublicAnswers, Scan};
use crate::staging::{AlikeWrites, DenseWrite};

#[derive(Clone)]
pub(super) struct Shards {
    pub(super) catalog: Arc<Catalog>,
    /// The tables that keep their content, end to end.
    pub(super) lasting: Arc<Symbols>,
    /// The tables that each commit starts from zero, end to end.
    pub(super) scratch: Arc<Symbols>,
    /// Each change to the tables starts a new one. A read that is under way keeps the old one.
    public_answers: Arc<PublicAnswers>,
    /// Where the model has rules, this is the hash of the decision that led to them.
    pub(super) history: Option<Hash>,
    database: usize,
}

impl Shards {
    /// Checks that `snapshot` and its `lasting` tables are for this `database` and its `capacity`.
    pub(super) fn from_snapshot(
        snapshot: &Snapshot,
        lasting: Arc<Symbols>,
        database: usize,
        capacity: u64,
    ) -> Result<Self, Refusal> {
        let catalog = Catalog::new(snapshot.manifest.clone()).map_err(Refusal::malformed)?;
        if snapshot.database != database || database >= catalog.databases() {
            let whose = format!("the shard is database {}'s, not {database}'s", snapshot.database);
            return Err(Refusal::Malformed(whose));
        }
        let needed = catalog.shard_bytes(database) as u64;
        if needed > capacity {
            return Err(Refusal::Capacity { needed, capacity });
        }
        let starts_from_zero =
            snapshot.step == 0 && catalog.needs_seeded_writes() && lasting.bytes().is_empty();
        let lasting =
            if starts_from_zero { Symbols::zeroed(needed as usize).into() } else { lasting };
        catalog.check_shard(database, lasting.bytes())?;
        let scratch = checked_scratch(&catalog, database, &snapshot.scratch)?;
        Ok(Self {
            catalog: catalog.into(),
            lasting,
            scratch: scratch.into(),
            public_answers: Arc::default(),
            history: None,
            database,
        })
    }

    /// These shards, which are at `step`, if they are what `at` means.
    pub(super) fn at(&self, at: ModelStep, step: u64) -> Result<&Self, Refusal> {
        if self.catalog.id() != at.model {
            return Err(Refusal::OtherPlan);
        }
        if at.step != step {
            return Err(Refusal::Stale { asked: at.step, at: step });
        }
        Ok(self)
    }

    /// A scan of the `table` of this `spec` as it is now, with no queries yet.
    pub(super) fn scan(&self, table: u8, spec: &TableSpec, absent: DatabaseSet) -> Scan {
        Scan {
            catalog: self.catalog.clone(),
            database: self.database,
            table,
            absent,
            buffer: if spec.scratch { self.scratch.clone() } else { self.lasting.clone() },
            public_answers: self.public_answers.clone(),
            history: self.history,
            queries: Vec::new(),
        }
    }

    /// The tables of one `kind`, which are about to change.
    fn buffer_mut(&mut self, kind: TableKind) -> &mut Arc<Symbols> {
        self.public_answers = Arc::default();
        if kind == TableKind::Scratch { &mut self.scratch } else { &mut self.lasting }
    }

    /// This database's part of `table`, which is about to change.
    fn shard_mut(&mut self, table: usize, kind: TableKind) -> &mut [u8] {
        let span = self.catalog.span(table, self.database);
        &mut Arc::make_mut(self.buffer_mut(kind)).bytes_mut()[span]
    }

    /// Empties the scratch tables. Zero needs no noise: it is public, and what is added is masked.
    pub(super) fn clear_scratch(&mut self) {
        let scratch = self.buffer_mut(TableKind::Scratch);
        *scratch = Symbols::zeroed(scratch.bytes().len()).into();
    }

    /// Adds the coordinator's shares of a change to all tables of one kind.
    pub(super) fn add_dense(&mut self, DenseWrite { kind, shares, .. }: &DenseWrite) {
        let catalog = self.catalog.clone();
        for (table, algebra) in catalog.on(*kind) {
            let span = catalog.span(table, self.database);
            algebra.add(self.shard_mut(table, *kind), &shares.bytes()[span]);
        }
    }

    /// Adds the veil that `order` asks for at the step `at`. The `keyring` must be whole.
    pub(super) fn add_veil(
        &mut self,
        at: ModelStep,
        order: &VeilOrder,
        keyring: &Keyring,
    ) -> Result<(), Refusal> {
        let catalog = self.catalog.clone();
        let database = self.database;
        let names = catalog.veil_keys().ok_or(Refusal::NoKeys)?;
        for table in order.tables.iter().map(|&table| usize::from(table)) {
            let (spec, algebra) = catalog.table(table).map_err(Refusal::malformed)?;
            algebra.veil(database, self.shard_mut(table, spec.kind()), &|section, name| {
                let number = names.binary_search(&name).expect("the catalog lists every key");
                keyring.stream(number, StreamUse { at, order, table, section })
            });
        }
        Ok(())
    }

    /// Adds users' writes in one pass over their table.
    pub(super) fn add_writes(&mut self, alike: &AlikeWrites) -> Result<(), Refusal> {
        let catalog = self.catalog.clone();
        let database = self.database;
        let (spec, algebra) = catalog.table(alike.table).map_err(Refusal::malformed)?;
        let shard = self.shard_mut(alike.table, spec.kind());
        algebra.apply(database, shard, &alike.shares(algebra, database), alike.absent);
        Ok(())
    }
}

/// The scratch tables that a snapshot has `stored`. A new shard has none, and starts at zero.
fn checked_scratch(catalog: &Catalog, database: usize, stored: &[u8]) -> Result<Symbols, Refusal> {
    if stored.is_empty() {
        return Ok(Symbols::zeroed(catalog.buffer_bytes(TableKind::Scratch, database)));
    }
    let scratch = Symbols::from(stored);
    catalog.check_buffer(TableKind::Scratch, database, scratch.bytes())?;
    Ok(scratch)
}
