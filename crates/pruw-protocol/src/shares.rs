//! All databases' shards together.

use std::sync::Arc;

use pruw_field::{Noise, NoiseSource};
use pruw_plan::DatabaseSet;

use crate::catalog::check_values;
use crate::table_kind::TableKind;
use crate::{Catalog, Error, Symbols};

/// Every database's shard. Whoever holds them all can read the model.
#[derive(Clone, Debug)]
pub struct Shares(pub Vec<Arc<Symbols>>);

impl Shares {
    /// Shares out the lasting tables of `catalog`, each given as its submodels end to end.
    pub fn of(catalog: &Catalog, tables: &[Vec<i32>], noise: NoiseSource) -> Result<Self, Error> {
        Self::without(catalog, TableKind::Lasting, tables, DatabaseSet::EMPTY, noise)
    }

    /// Shares out the tables of one `kind`, such that the shares of the `absent` databases are zero.
    pub fn without(
        catalog: &Catalog,
        kind: TableKind,
        tables: &[Vec<i32>],
        absent: DatabaseSet,
        noise: NoiseSource,
    ) -> Result<Self, Error> {
        let expected = catalog.on(kind).count();
        if tables.len() != expected {
            return Err(Error::Length { expected, found: tables.len() });
        }
        let mut noise = Noise::new(noise)?;
        let mut buffers: Vec<Symbols> = (0..catalog.databases())
            .map(|n| Symbols::zeroed(catalog.buffer_bytes(kind, n)))
            .collect();
        for ((table, algebra), values) in catalog.on(kind).zip(tables) {
            let spec = &catalog.manifest().tables[table];
            check_values(spec, values, spec.submodels * spec.layout.len)?;
            let mut shards: Vec<&mut [u8]> = (buffers.iter_mut().enumerate())
                .map(|(n, buffer)| &mut buffer.bytes_mut()[catalog.span(table, n)])
                .collect();
            algebra.store(values, &mut shards, absent, &mut noise);
        }
        Ok(Self(buffers.into_iter().map(Arc::new).collect()))
    }

    /// Fails unless they are whole shards of the model of `catalog`.
    pub fn check(&self, catalog: &Catalog) -> Result<(), Error> {
        let is_whole =
            |(n, shard): (usize, &Arc<Symbols>)| catalog.check_shard(n, shard.bytes()).is_ok();
        if self.0.len() != catalog.databases() || !self.0.iter().enumerate().all(is_whole) {
            return Err(Error::Manifest("the shards are of another model"));
        }
        Ok(())
    }

    /// Every database's shard of `table`; those of the `absent` are empty.
    fn of_table(&self, catalog: &Catalog, table: usize, absent: DatabaseSet) -> Vec<&[u8]> {
        let shards = self.0.iter().enumerate();
        let part = |n| if absent.contains(n) { 0..0 } else { catalog.span(table, n) };
        shards.map(|(n, shard)| &shard.bytes()[part(n)]).collect()
    }

    /// Every lasting table, from the shards of all but the `absent`.
    pub fn tables(&self, catalog: &Catalog, absent: DatabaseSet) -> Vec<Vec<i32>> {
        let tables = catalog.lasting();
        tables
            .map(|(table, algebra)| algebra.recover(&self.of_table(catalog, table, absent), absent))
            .collect()
    }

    /// The shard of `n`, one of the `absent`, from the others.
    pub fn rebuild(&self, catalog: &Catalog, absent: DatabaseSet, n: usize) -> Arc<Symbols> {
        let mut buffer = Symbols::zeroed(catalog.shard_bytes(n));
        for (table, algebra) in catalog.lasting() {
            let shard = &mut buffer.bytes_mut()[catalog.span(table, n)];
            algebra.rebuild(n, shard, &self.of_table(catalog, table, absent), absent);
        }
        buffer.into()
    }

    /// Whether the shards of all but the `absent` are shares of one model.
    pub fn agree(&self, catalog: &Catalog, absent: DatabaseSet) -> bool {
        self.wrong(catalog, absent, 0).is_ok()
    }

    /// The databases, `most` of them at most, without which they are.
    pub fn wrong(
        &self,
        catalog: &Catalog,
        absent: DatabaseSet,
        most: usize,
    ) -> Result<DatabaseSet, Error> {
        let mut wrong = DatabaseSet::EMPTY;
        for (table, algebra) in catalog.lasting() {
            let found = algebra.wrong_shards(&self.of_table(catalog, table, absent), absent, most);
            wrong = wrong.union(found.ok_or(Error::Inconsistent)?);
        }
        if wrong.len() > most {
            return Err(Error::Inconsistent);
        }
        Ok(wrong)
    }
}
