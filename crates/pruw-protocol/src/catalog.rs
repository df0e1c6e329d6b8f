//! A checked manifest, with the algebra of each table and its place in the shards.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::Range;
use std::sync::OnceLock;

use pruw_plan::MAX_SCRATCH_SYMBOLS;
use pruw_plan::{DatabaseSet, affords_seeds};

use crate::algebra::any_field::{Algebra, TableAlgebra};
use crate::algebra::veil::{KeyName, key_names};
use crate::table_kind::TableKind;
use crate::{Error, Id, Manifest, Refusal, TableSpec};

/// A message names a table in one byte.
const MAX_TABLES: usize = 256;

/// This is 2⁴¹, or else as much as a machine of 32 bits can count.
const MAX_SYMBOLS: usize = (1usize << 21).saturating_mul(1 << 20);

const MAX_VEIL_KEYS: usize = 1 << 16;

/// A checked [`Manifest`] with the code matrices of its tables.
pub struct Catalog {
    manifest: Manifest,
    digest: Id,
    algebras: Vec<TableAlgebra>,
    /// Users never need these, so they are worked out at their first use.
    veil_keys: OnceLock<Option<Vec<KeyName>>>,
}

impl Catalog {
    /// Checks `manifest`.
    pub fn new(manifest: Manifest) -> Result<Self, Error> {
        if !(1..=MAX_TABLES).contains(&manifest.tables.len()) {
            return Err(Error::Manifest("it must have 1 to 256 tables"));
        }
        if manifest.rules.is_some_and(|rules| {
            let users = rules.users.unwrap_or(rules.team_size);
            !(1..=users).contains(&rules.team_size) || u32::try_from(users).is_err()
        }) {
            return Err(Error::Manifest("its teams are impossible"));
        }
        let mut algebras = Vec::new();
        for table in &manifest.tables {
            check_table(table, &manifest)?;
            algebras.push(TableAlgebra::new(table.field, &table.layout, table.submodels)?);
        }
        let digest = manifest.digest();
        Ok(Self { manifest, digest, algebras, veil_keys: OnceLock::new() })
    }

    /// The manifest.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// The model's id.
    pub fn id(&self) -> Id {
        self.manifest.id
    }

    /// The [digest](Manifest::digest) of its manifest.
    pub fn digest(&self) -> Id {
        self.digest
    }

    /// N: the number of databases.
    pub fn databases(&self) -> usize {
        self.manifest.tables[0].layout.databases
    }

    /// If it is checked, the size of the sets of databases that a check goes without in turn.
    pub fn checked_without(&self) -> Option<usize> {
        self.manifest.tables.iter().map(|table| table.layout.checked_without()).min().flatten()
    }

    /// The databases that hold a share of any table.
    pub fn holders(&self) -> DatabaseSet {
        self.manifest
            .tables
            .iter()
            .fold(DatabaseSet::EMPTY, |all, table| all.union(table.layout.holders()))
    }

    /// Whether seeded shares would take few enough seeds.
    pub fn affords_seeds(&self) -> bool {
        let mut sections = self.manifest.tables.iter().flat_map(|table| &table.layout.sections);
        let collusion = self.collusion();
        affords_seeds(self.databases(), collusion)
            && sections.all(|section| section.code.t == collusion)
    }

    /// Whether devices train it. Databases then keep nothing between a read and its write.
    pub fn is_for_devices(&self) -> bool {
        self.manifest.rules.is_some_and(|rules| rules.users.is_none())
    }

    /// Whether the coordinator's own writes must be seeded shares, which are codewords by construction.
    pub fn needs_seeded_writes(&self) -> bool {
        self.manifest.rules.is_some() && self.affords_seeds()
    }

    /// Fails unless users can go through a gateway.
    pub fn check_gateway(&self) -> Result<(), Error> {
        let is_checked = |table: &TableSpec| table.layout.checked_without().is_some();
        Err(Error::NoGateway(if !self.affords_seeds() {
            "its collusion would take over 256 seeds: use the direct route"
        } else if !self.manifest.tables.iter().all(is_checked) {
            "it is stored with no answer to spare: use the direct route, or export it and start a new run from those weights"
        } else if self.liars() > self.collusion() {
            "it corrects more liars than may collude: use the direct route"
        } else {
            return Ok(());
        }))
    }

    /// The databases that may lie together about past decisions.
    pub fn most_lying(&self) -> usize {
        self.collusion().max(self.liars())
    }

    /// T: the databases that may pool what they see.
    pub fn collusion(&self) -> usize {
        let sections = self.manifest.tables.iter().flat_map(|table| &table.layout.sections);
        sections.map(|section| section.code.t).min().unwrap_or(0)
    }

    /// Whether writes to the lasting tables are summed, and never committed.
    pub fn relays(&self) -> bool {
        self.relays_on(TableKind::Lasting)
    }

    /// Whether writes to the scratch tables are summed likewise.
    pub fn relays_scratch(&self) -> bool {
        self.relays_on(TableKind::Scratch)
    }

    /// Whether the tables of this `kind` are in the relay scheme.
    pub fn relays_on(&self, kind: TableKind) -> bool {
        self.manifest.tables.iter().any(|table| table.kind() == kind && table.relays())
    }

    /// Whether its tables can be [veiled](crate::Veil). They cannot if the collusion is so large that a
    /// database would draw over 256 random symbols for each that it stores, or if the model would need
    /// over 65,536 keys.
    pub fn affords_veil(&self) -> bool {
        self.veil_keys().is_some()
    }

    /// The keys of the veil, ascending, if it can be afforded. Messages name a key by its place here.
    pub fn veil_keys(&self) -> Option<&[KeyName]> {
        self.veil_keys.get_or_init(|| veil_keys_of(&self.manifest)).as_deref()
    }

    /// The tables that take direct writes, which are those that need a veil.
    pub fn direct_tables(&self) -> impl Iterator<Item = usize> {
        (0..self.algebras.len()).filter(|&table| !self.manifest.tables[table].relays())
    }

    /// How many databases may lose their shards at once, whichever they are, for repair to succeed.
    pub fn losses_survived(&self) -> usize {
        let sections =
            self.lasting().flat_map(|(table, _)| &self.manifest.tables[table].layout.sections);
        pruw_plan::losses_survived(self.databases(), sections.map(|section| section.code))
    }

    /// B: databases whose wrong answers reads correct.
    pub fn liars(&self) -> usize {
        self.manifest.tables.iter().map(|table| table.layout.liars()).min().unwrap_or(0)
    }

    /// D: databases that may be absent at once.
    pub fn dropouts(&self) -> usize {
        self.manifest.tables.iter().map(|table| table.layout.dropouts).min().unwrap_or(0)
    }

    /// Table number `index`, with its algebra.
    pub fn table(&self, index: usize) -> Result<(&TableSpec, &dyn Algebra), Error> {
        self.users_table(index).map(|(spec, algebra)| (spec, algebra.whole()))
    }

    /// The same with the algebra that a user needs.
    pub fn users_table(&self, index: usize) -> Result<(&TableSpec, &TableAlgebra), Error> {
        let missing = Error::OutOfRange { index, count: self.algebras.len() };
        Ok((self.manifest.tables.get(index).ok_or(missing)?, &self.algebras[index]))
    }

    /// The tables that keep their content, with their indices.
    pub fn lasting(&self) -> impl Iterator<Item = (usize, &dyn Algebra)> {
        self.on(TableKind::Lasting)
    }

    /// The tables on one `kind`, with their indices.
    pub fn on(&self, kind: TableKind) -> impl Iterator<Item = (usize, &dyn Algebra)> {
        let algebras = self.algebras.iter().map(TableAlgebra::whole).enumerate();
        algebras.filter(move |(index, _)| self.manifest.tables[*index].kind() == kind)
    }

    /// Where `table` lies among `database`'s lasting tables, or among its scratch tables: each
    /// kind is one buffer, in which a table starts at a multiple of its symbols' size.
    pub fn span(&self, table: usize, database: usize) -> Range<usize> {
        self.span_by(table, |spec| spec.shard_bytes(database))
    }

    /// Where `table` lies among `database`'s sums of its kind.
    pub fn sums_span(&self, table: usize, database: usize) -> Range<usize> {
        self.span_by(table, |spec| spec.sums_bytes(database))
    }

    /// Where `table` lies among `database`'s counts, which follow its sums of the lasting tables.
    pub fn counts_span(&self, table: usize, database: usize) -> Range<usize> {
        self.span_by(table, |spec| spec.counts_bytes(database))
    }

    /// The size of `database`'s counts of all lasting tables.
    pub fn counts_bytes(&self, database: usize) -> usize {
        self.lasting().last().map_or(0, |(table, _)| self.counts_span(table, database).end)
    }

    fn span_by(&self, table: usize, bytes: impl Fn(&TableSpec) -> usize) -> Range<usize> {
        let tables = &self.manifest.tables;
        let alike = tables[..=table].iter().filter(|other| other.scratch == tables[table].scratch);
        alike.fold(0..0, |before, table| {
            let start = usize::next_multiple_of(before.end, table.field.symbol_bytes());
            start..start + bytes(table)
        })
    }

    /// The size of `database`'s sums of all tables of one `kind`.
    pub fn sums_bytes(&self, kind: TableKind, database: usize) -> usize {
        self.on(kind).last().map_or(0, |(table, _)| self.sums_span(table, database).end)
    }

    /// Fails unless `shard` has the length and the symbols of `database`'s lasting tables.
    pub fn check_shard(&self, database: usize, shard: &[u8]) -> Result<(), Refusal> {
        self.check_buffer(TableKind::Lasting, database, shard)
    }

    /// The same for the tables of either `kind`.
    pub fn check_buffer(
        &self,
        kind: TableKind,
        database: usize,
        shard: &[u8],
    ) -> Result<(), Refusal> {
        Refusal::check_length(shard, self.buffer_bytes(kind, database))?;
        let mut tables = self.on(kind);
        let is_valid = tables.all(|(table, s)| s.all_valid(&shard[self.span(table, database)]));
        if is_valid { Ok(()) } else { Err(Refusal::Symbol) }
    }

    /// The bytes that `database` stores for all tables that keep their content.
    pub fn shard_bytes(&self, database: usize) -> usize {
        self.buffer_bytes(TableKind::Lasting, database)
    }

    /// The size of `database`'s shares of all tables of one `kind`.
    pub fn buffer_bytes(&self, kind: TableKind, database: usize) -> usize {
        self.on(kind).last().map_or(0, |(table, _)| self.span(table, database).end)
    }
}

fn check_table(table: &TableSpec, manifest: &Manifest) -> Result<(), Error> {
    table.layout.validate()?;
    let most = if table.scratch { MAX_SCRATCH_SYMBOLS } else { MAX_SYMBOLS };
    if !table
        .submodels
        .checked_mul(table.layout.stored_len())
        .is_some_and(|size| (1..=most).contains(&size))
    {
        return Err(Error::Manifest("a table is empty or too large"));
    }
    if table.layout.databases != manifest.tables[0].layout.databases {
        return Err(Error::Manifest("its tables are for different numbers of databases"));
    }
    if table.layout.factors() == 0 && table.layout.places(table.submodels) > 1 {
        return Err(Error::Manifest("only a table of one row can do without queries"));
    }
    let mut alike = manifest.tables.iter().filter(|other| other.scratch == table.scratch);
    let model_relays = manifest.tables.iter().any(|other| !other.scratch && other.relays());
    if alike.any(|other| other.relays() != table.relays()) || (table.relays() && !model_relays) {
        return Err(Error::Manifest(
            "all lasting tables must relay or none, and the others only along with them",
        ));
    }
    Ok(())
}

fn veil_keys_of(manifest: &Manifest) -> Option<Vec<KeyName>> {
    let mut names = BTreeSet::new();
    for table in manifest.tables.iter().filter(|table| !table.relays()) {
        for section in &table.layout.sections {
            names.extend(key_names(section)?);
            if names.len() > MAX_VEIL_KEYS {
                return None;
            }
        }
    }
    Some(names.into_iter().collect())
}

impl fmt::Debug for Catalog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Catalog({:?})", self.id())
    }
}

/// Checks that `values` are `expected` integers that the table's field can take.
pub fn check_values(spec: &TableSpec, values: &[i32], expected: usize) -> Result<(), Error> {
    if values.len() != expected {
        return Err(Error::Length { expected, found: values.len() });
    }
    let modulus = spec.field.modulus();
    let beyond =
        values.iter().fold(false, |beyond, value| beyond | (value.unsigned_abs() >= modulus));
    if beyond { Err(Error::Value(modulus)) } else { Ok(()) }
}
