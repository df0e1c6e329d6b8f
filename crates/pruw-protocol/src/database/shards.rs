//! A database's shares of the tables.

use std::sync::Arc;

use super::keyring::{Keyring, StreamUse};
use super::record::Snapshot;
use super::staging::{AlikeWrites, DenseWrite};
use crate::wire::decision::VeilOrder;
use crate::wire::ids::ModelStep;
use crate::wire::shelf::Shelf;
use crate::{Catalog, Refusal, Symbols, TableSpec};

pub(super) struct Shards {
    pub(super) catalog: Arc<Catalog>,
    /// The tables that keep their content, end to end.
    pub(super) lasting: Arc<Symbols>,
    /// The tables that each commit starts from zero, end to end.
    pub(super) scratch: Arc<Symbols>,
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
        catalog.check_shard(database, lasting.bytes())?;
        let scratch = checked_scratch(&catalog, database, &snapshot.scratch)?;
        Ok(Self { catalog: catalog.into(), lasting, scratch: scratch.into(), database })
    }

    /// The buffer that holds the table of `spec`.
    pub(super) fn buffer_of(&self, spec: &TableSpec) -> &Arc<Symbols> {
        if spec.scratch { &self.scratch } else { &self.lasting }
    }

    /// Empties the scratch tables. Zero needs no noise: it is public, and what is added is masked.
    pub(super) fn clear_scratch(&mut self) {
        self.scratch = Symbols::zeroed(self.scratch.bytes().len()).into();
    }

    /// Adds the coordinator's shares of a change to all tables of one shelf.
    pub(super) fn add_dense(&mut self, DenseWrite { shelf, shares }: &DenseWrite) {
        let buffer = if *shelf == Shelf::Scratch { &mut self.scratch } else { &mut self.lasting };
        for (table, algebra) in self.catalog.on(*shelf) {
            let span = self.catalog.span(table, self.database);
            let shard = &mut Arc::make_mut(buffer).bytes_mut()[span.clone()];
            algebra.add(shard, &shares.bytes()[span]);
        }
    }

    /// Adds the veil that `order` asks for at the step `at`. The `keyring` must be whole.
    pub(super) fn add_veil(
        &mut self,
        at: ModelStep,
        order: &VeilOrder,
        keyring: &Keyring,
    ) -> Result<(), Refusal> {
        let names = self.catalog.veil_keys().ok_or(Refusal::NoKeys)?;
        for table in order.tables.iter().map(|&table| usize::from(table)) {
            let (spec, algebra) = self.catalog.table(table).map_err(Refusal::malformed)?;
            let buffer = if spec.scratch { &mut self.scratch } else { &mut self.lasting };
            let shard =
                &mut Arc::make_mut(buffer).bytes_mut()[self.catalog.span(table, self.database)];
            algebra.veil(self.database, shard, &|section, name| {
                let number = names.binary_search(&name).expect("the catalog lists every key");
                keyring.stream(number, StreamUse { at, order, table, section })
            });
        }
        Ok(())
    }

    /// Adds users' writes in one pass over their table.
    pub(super) fn add_writes(&mut self, alike: &AlikeWrites) -> Result<(), Refusal> {
        let (spec, algebra) = self.catalog.table(alike.table).map_err(Refusal::malformed)?;
        let buffer = if spec.scratch { &mut self.scratch } else { &mut self.lasting };
        let span = self.catalog.span(alike.table, self.database);
        let shard = &mut Arc::make_mut(buffer).bytes_mut()[span];
        algebra.apply(self.database, shard, &alike.shares(algebra, self.database), alike.absent);
        Ok(())
    }
}

/// The scratch tables that a snapshot has `stored`. A new shard has none, and starts at zero.
fn checked_scratch(catalog: &Catalog, database: usize, stored: &[u8]) -> Result<Symbols, Refusal> {
    if stored.is_empty() {
        return Ok(Symbols::zeroed(catalog.buffer_bytes(Shelf::Scratch, database)));
    }
    let scratch = Symbols::from(stored);
    catalog.check_buffer(Shelf::Scratch, database, scratch.bytes())?;
    Ok(scratch)
}
