//! The public description of a stored model.

use std::fmt;
use std::ops::Range;

use pruw_field::{FieldId, with_field};
use pruw_plan::{DatabaseSet, Layout, checks_of_a_write};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::algebra::{Algebra, Codec};
use crate::{Error, Id, Refusal};

const MAX_TABLES: usize = 16;
const MAX_SYMBOLS: usize = 1 << 41;
const MAX_SCRATCH_SYMBOLS: usize = 1 << 26;

/// One table of submodels.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TableSpec {
    /// The field of its symbols.
    pub field: FieldId,
    /// M: the number of submodels.
    pub submodels: usize,
    /// Where each parameter lives.
    pub layout: Layout,
    /// Whether each commit starts it from zero, so that it holds only the last step's writes.
    pub scratch: bool,
}

impl TableSpec {
    /// A table that keeps its content.
    pub fn new(field: FieldId, submodels: usize, layout: Layout) -> Self {
        Self { field, submodels, layout, scratch: false }
    }

    /// A table that each commit starts from zero.
    pub fn scratch(field: FieldId, submodels: usize, layout: Layout) -> Self {
        Self { scratch: true, ..Self::new(field, submodels, layout) }
    }

    /// Whether its writes are summed apart from storage.
    pub(crate) fn relays(&self) -> bool {
        self.layout.scheme() == pruw_plan::Scheme::Relay
    }

    /// The size of `database`'s sums in the relay scheme.
    pub fn sums_bytes(&self, database: usize) -> usize {
        self.layout.parameters_on(database) * self.submodels * self.field.symbol_bytes()
    }

    /// How often a verified write is checked.
    pub(crate) fn checks(&self) -> usize {
        checks_of_a_write(self.field.symbol_bytes())
    }

    /// The size of a verified write's masks at `database`, and of its tags.
    pub(crate) fn mask_bytes(&self, database: usize, absent: DatabaseSet) -> usize {
        self.checks() * self.layout.masks_on(database, absent) * self.field.symbol_bytes()
    }

    /// The size of `database`'s shard.
    pub fn shard_bytes(&self, database: usize) -> usize {
        self.layout.rows_on(database) * self.submodels * self.field.symbol_bytes()
    }
}

/// What all parties know about a stored model. Nothing in it is secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Manifest {
    /// Tells this sharing of the model from any other.
    pub instance: Id,
    /// The tables.
    pub tables: Vec<TableSpec>,
    /// The application's name for the job. Databases can read it.
    pub job: String,
}

impl Manifest {
    /// A manifest. `instance` must be fresh whenever the model is shared anew.
    pub fn new(instance: Id, tables: Vec<TableSpec>, job: String) -> Self {
        Self { instance, tables, job }
    }

    pub(crate) fn id(&self) -> Id {
        let encoded = postcard::to_allocvec(self).expect("a manifest has a known length");
        let mut id = Id::default();
        id.0.copy_from_slice(&Sha256::digest(encoded)[..16]);
        id
    }
}

/// A checked [`Manifest`] with the code matrices of its tables.
pub struct Catalog {
    manifest: Manifest,
    pub(crate) id: Id,
    algebras: Vec<Box<dyn Algebra>>,
}

impl Catalog {
    /// Checks `manifest`.
    pub fn new(manifest: Manifest) -> Result<Self, Error> {
        if !(1..=MAX_TABLES).contains(&manifest.tables.len()) {
            return Err(Error::Manifest("it must have 1 to 16 tables"));
        }
        let algebra = |table: &TableSpec| -> Result<Box<dyn Algebra>, Error> {
            table.layout.validate()?;
            let most = if table.scratch { MAX_SCRATCH_SYMBOLS } else { MAX_SYMBOLS };
            if !(1..=most).contains(&table.submodels.saturating_mul(table.layout.stored_len())) {
                return Err(Error::Manifest("a table is empty or too large"));
            }
            if table.layout.databases != manifest.tables[0].layout.databases {
                return Err(Error::Manifest("its tables are for different numbers of databases"));
            }
            let first = manifest.tables.iter().find(|table| !table.scratch);
            let relays = !table.scratch && first.is_some_and(TableSpec::relays);
            if table.relays() != relays {
                return Err(Error::Manifest("all lasting tables must relay or none, and no other"));
            }
            with_field!(table.field, F => Ok(Box::new(Codec::<F>::new(&table.layout, table.submodels)?)))
        };
        let algebras = manifest.tables.iter().map(algebra).collect::<Result<_, _>>()?;
        let id = manifest.id();
        Ok(Self { manifest, id, algebras })
    }

    /// The manifest.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// N: the number of databases.
    pub fn databases(&self) -> usize {
        self.manifest.tables[0].layout.databases
    }

    /// Whether writes to the lasting tables go through [`Coordinator::sums`](crate::Coordinator::sums).
    pub fn relays(&self) -> bool {
        self.manifest.tables.iter().any(TableSpec::relays)
    }

    /// How many databases may lose their shards at once, whichever they are, for repair to succeed.
    pub(crate) fn losses_survived(&self) -> usize {
        let sections =
            self.lasting().flat_map(|(table, _)| &self.manifest.tables[table].layout.sections);
        pruw_plan::losses_survived(self.databases(), sections.map(|section| section.code))
    }

    /// B: databases whose wrong answers reads correct.
    pub(crate) fn liars(&self) -> usize {
        self.manifest.tables.iter().map(|table| table.layout.liars()).min().unwrap_or(0)
    }

    /// D: databases that may be absent at once.
    pub(crate) fn dropouts(&self) -> usize {
        self.manifest.tables.iter().map(|table| table.layout.dropouts).min().unwrap_or(0)
    }

    pub(crate) fn table(&self, index: usize) -> Result<(&TableSpec, &dyn Algebra), Error> {
        let missing = Error::OutOfRange { index, count: self.algebras.len() };
        Ok((self.manifest.tables.get(index).ok_or(missing)?, &*self.algebras[index]))
    }

    /// The tables that keep their content, with their indices.
    pub(crate) fn lasting(&self) -> impl Iterator<Item = (usize, &dyn Algebra)> {
        let algebras = self.algebras.iter().map(|algebra| &**algebra).enumerate();
        algebras.filter(|(index, _)| !self.manifest.tables[*index].scratch)
    }

    /// Where `table` lies among `database`'s lasting tables, or among its scratch tables: each
    /// kind is one buffer, in which a table starts at a multiple of its symbols' size.
    pub(crate) fn span(&self, table: usize, database: usize) -> Range<usize> {
        self.span_by(table, |spec| spec.shard_bytes(database))
    }

    /// Where a lasting `table` lies among `database`'s sums.
    pub(crate) fn sums_span(&self, table: usize, database: usize) -> Range<usize> {
        self.span_by(table, |spec| spec.sums_bytes(database))
    }

    fn span_by(&self, table: usize, bytes: impl Fn(&TableSpec) -> usize) -> Range<usize> {
        let tables = &self.manifest.tables;
        let alike = tables[..=table].iter().filter(|other| other.scratch == tables[table].scratch);
        alike.fold(0..0, |before, table| {
            let start = usize::next_multiple_of(before.end, table.field.symbol_bytes());
            start..start + bytes(table)
        })
    }

    pub(crate) fn sums_bytes(&self, database: usize) -> usize {
        self.lasting().last().map_or(0, |(table, _)| self.sums_span(table, database).end)
    }

    /// Fails unless `shard` has the length and the symbols of `database`'s lasting tables.
    pub(crate) fn check_shard(&self, database: usize, shard: &[u8]) -> Result<(), Refusal> {
        Refusal::check_length(shard, self.shard_bytes(database))?;
        let mut tables = self.lasting();
        let is_valid = tables.all(|(table, s)| s.all_valid(&shard[self.span(table, database)]));
        if is_valid { Ok(()) } else { Err(Refusal::Symbol) }
    }

    /// The bytes that `database` stores for all tables that keep their content.
    pub fn shard_bytes(&self, database: usize) -> usize {
        self.buffer_bytes(false, database)
    }

    pub(crate) fn buffer_bytes(&self, scratch: bool, database: usize) -> usize {
        let last = self.manifest.tables.iter().rposition(|table| table.scratch == scratch);
        last.map_or(0, |table| self.span(table, database).end)
    }
}

impl fmt::Debug for Catalog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Catalog({:?})", self.id)
    }
}
