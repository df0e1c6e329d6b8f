//! The coordinator's own write, which changes all tables of one kind.

use pruw_field::{Noise, NoiseSource};
use pruw_plan::{DatabaseSet, seed_sets};
use pruw_protocol::seeded::{BodyPart, Label, Seed, sections_of, seeds_outside};
use pruw_protocol::wire::{
    Hash, ModelStep, Request, SeededDense, StageDense, TableKind, hash_of_symbols,
};
use pruw_protocol::{Catalog, Error, Id, Message, Receipt, Shares, Symbols, check_values};

/// A write that is ready to be staged.
pub(super) struct DenseWrite {
    pub(super) receipt: Receipt,
    /// The decision must name this, if the write is of seeded shares.
    pub(super) hash: Option<Hash>,
    pub(super) messages: Vec<(usize, Message)>,
}

impl DenseWrite {
    /// The write that adds these `values` to the tables of one `kind`, and leaves the shards of the `absent` valid.
    pub(super) fn new(
        catalog: &Catalog,
        at: ModelStep,
        kind: TableKind,
        values: &[Vec<i32>],
        absent: DatabaseSet,
        noise: NoiseSource,
    ) -> Result<Self, Error> {
        let holders = (0..catalog.databases()).collect::<DatabaseSet>().without(absent);
        let receipt = Receipt { write: Id::random(&mut Noise::new(noise)?), holders };
        let head =
            |seeded| Request::StageDense(kind, StageDense { at, write: receipt.write, seeded });
        if !catalog.needs_seeded_writes() {
            let shares = Shares::without(catalog, kind, values, absent, noise)?;
            let messages = holders
                .iter()
                .map(|n| (n, Message::new(&head(None), shares.0[n].clone())))
                .collect();
            return Ok(Self { receipt, hash: None, messages });
        }

        let mut noise = Noise::new(noise)?;
        let sets = seed_sets(catalog.databases(), catalog.collusion());
        let seeds: Vec<Seed> = sets.iter().map(|_| Seed::random(&mut noise)).collect();
        let hidden = hide(catalog, kind, values, &seeds)?;
        let mut shapes = Vec::new();
        let mut parts = Vec::new();
        for (sections, symbols) in &hidden {
            shapes.extend(sections);
            parts.extend(
                BodyPart::cut(sections, symbols).expect("the values have their table's length"),
            );
        }
        let common = SeededDense {
            absent,
            seeds: Vec::new(),
            seed_hashes: seeds.iter().map(|seed| *seed.key(&Label::Name.hash())).collect(),
            part_hashes: parts.iter().map(|part| hash_of_symbols(part)).collect(),
        };
        let mut messages = Vec::new();
        for database in holders.iter() {
            let seeded =
                SeededDense { seeds: seeds_outside(catalog, database, &seeds), ..common.clone() };
            let body = Symbols::concat(&BodyPart::select(&shapes, database, &parts));
            messages.push((database, Message::new(&head(Some(seeded)), body)));
        }
        Ok(Self { receipt, hash: Some(common.hash(kind)), messages })
    }
}

/// Each table's sections, and its hidden values.
fn hide(
    catalog: &Catalog,
    kind: TableKind,
    values: &[Vec<i32>],
    seeds: &[Seed],
) -> Result<Vec<(Vec<BodyPart>, Symbols)>, Error> {
    let expected = catalog.on(kind).count();
    if values.len() != expected {
        return Err(Error::Length { expected, found: values.len() });
    }
    let mut hidden = Vec::new();
    for ((table, algebra), values) in catalog.on(kind).zip(values) {
        let spec = &catalog.manifest().tables[table];
        check_values(spec, values, spec.submodels * spec.layout.len)?;
        hidden.push((
            sections_of(spec, spec.submodels).collect(),
            algebra.hide_values(values, &Label::Dense { table }.streams(seeds)),
        ));
    }
    Ok(hidden)
}
