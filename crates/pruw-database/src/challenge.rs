//! A database's tags for the writes that the coordinator challenges.

use std::collections::BTreeMap;

use pruw_field::Challenge;
use pruw_plan::DatabaseSet;
use pruw_protocol::algebra::MaskedShare;
use pruw_protocol::seeded::Label;
use pruw_protocol::wire::Claim;
use pruw_protocol::wire::{ChallengeWrites, Facts, Witness};
use pruw_protocol::{Catalog, Refusal};
use pruw_protocol::{Id, Symbols};

use crate::record::Record;
use crate::staging::{Masked, StagedWrite, submodels_in};
use crate::state::State;
use crate::vouchers;

/// Writes that agree in all of this can have their tags made together.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Kind {
    table: u8,
    absent: DatabaseSet,
    submodel_count: usize,
}

/// A challenged write, with its place in the request.
struct Challenged<'a> {
    place: usize,
    id: Id,
    write: &'a StagedWrite,
    masked: &'a Masked,
}

/// A witness for each write, or none for a write that came without masks or not at all.
pub(super) fn answer(
    state: &mut State,
    ChallengeWrites { at, seed, writes: ids, proof }: ChallengeWrites,
) -> Result<Vec<Option<Witness>>, Refusal> {
    let catalog = state.shards_at(at)?.catalog.clone();
    vouchers::check_proof(state, at, &Claim::Challenge(seed), &proof)?;
    let mut earlier_seeds = ids.iter().filter_map(|id| state.staging.masked(id)?.challenge);
    if earlier_seeds.any(|earlier| earlier != seed) {
        return Err(Refusal::Challenged);
    }
    // No tag leaves before the seed is on disk, so a restart cannot make the masks serve twice.
    state.record(Record::Challenged { step: at.step, seed, writes: ids.clone() })?;

    let mut by_kind: BTreeMap<Kind, Vec<Challenged>> = BTreeMap::new();
    for (place, id) in ids.iter().enumerate() {
        let Some(write) = state.staging.writes.get(id) else { continue };
        let Some(masked) = &write.masked else { continue };
        let (_, algebra) = catalog.table(write.table.into()).map_err(Refusal::malformed)?;
        let submodel_count = submodels_in(&write.query, algebra, state.index);
        let kind = Kind { table: write.table, absent: write.absent, submodel_count };
        if !masked.masks.bytes().is_empty() {
            by_kind.entry(kind).or_default().push(Challenged { place, id: *id, write, masked });
        }
    }

    let mut witnesses = vec![None; ids.len()];
    for (kind, writes) in by_kind {
        let all_tags = tags_of(&catalog, state.index, seed, &kind, &writes)?;
        for (challenged, tags) in writes.iter().zip(all_tags) {
            let Kind { table, absent, submodel_count } = kind;
            let StagedWrite { author, user, terms, .. } = *challenged.write;
            let facts = Facts { table, absent, submodel_count, author, user, terms };
            witnesses[challenged.place] = Some(Witness {
                facts,
                tags,
                bit_tags: bit_tags_of(&catalog, state.index, seed, challenged)?,
            });
        }
    }
    Ok(witnesses)
}

/// For each of the `writes`, the tags of each check in turn.
fn tags_of(
    catalog: &Catalog,
    database: usize,
    seed: [u8; 32],
    kind: &Kind,
    writes: &[Challenged],
) -> Result<Vec<Vec<u8>>, Refusal> {
    let (spec, algebra) = catalog.table(kind.table.into()).map_err(Refusal::malformed)?;
    let mut all_tags = vec![Vec::new(); writes.len()];
    for check in 0..spec.checks() {
        let mut all_masks = Vec::new();
        for Challenged { id, write, masked, .. } in writes {
            let mut masks = Symbols::from(masked.masks.piece(check, spec.checks()));
            if !write.seeds.is_empty() {
                let streams =
                    Label::Masks { write: *id, challenge: seed, check }.streams(&write.seeds);
                algebra.add(
                    masks.bytes_mut(),
                    algebra.seeded_masks(database, kind.absent, &streams).bytes(),
                );
            }
            all_masks.push(masks);
        }
        let mut shares = Vec::new();
        for (Challenged { write, .. }, masks) in writes.iter().zip(&all_masks) {
            shares.push(MaskedShare {
                query: write.query.bytes(),
                update: write.update.bytes(),
                masks: masks.bytes(),
            });
        }
        let mut challenge = Challenge::new(seed, check as u64);
        let made =
            algebra.tags(database, kind.absent, kind.submodel_count, &mut challenge, &shares);
        for (all, tags) in all_tags.iter_mut().zip(made) {
            all.extend(tags.bytes());
        }
    }
    Ok(all_tags)
}

/// The tags of the `write`'s bits for each check in turn, if it has any.
fn bit_tags_of(
    catalog: &Catalog,
    database: usize,
    seed: [u8; 32],
    Challenged { id, write, .. }: &Challenged,
) -> Result<Vec<u8>, Refusal> {
    let (spec, algebra) = catalog.table(write.table.into()).map_err(Refusal::malformed)?;
    let (bits, masks) = write.bits_and_masks(spec);
    let mut tags = Vec::new();
    for (check, masks) in masks.chunks(2 * spec.field.symbol_bytes()).enumerate() {
        let mut masks = Symbols::from(masks);
        if !write.seeds.is_empty() {
            let streams =
                Label::BitMasks { write: *id, challenge: seed, check }.streams(&write.seeds);
            algebra.add(
                masks.bytes_mut(),
                algebra.seeded_bit_masks(database, write.absent, &streams).bytes(),
            );
        }
        // The streams before these are those of the write's other tags.
        let mut challenge = Challenge::new(seed, (spec.checks() + check) as u64);
        tags.extend(algebra.bit_tags(bits, masks.bytes(), &mut challenge).bytes());
    }
    Ok(tags)
}
