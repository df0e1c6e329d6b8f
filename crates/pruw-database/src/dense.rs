//! The coordinator's own writes, which are as large as all tables of their kind.
//!
//! Where the model has rules they are seeded shares, and so codewords whatever the coordinator sends. Otherwise
//! it could spoil the parity of one row, and see who fails to read.

use std::sync::Arc;

use pruw_plan::{DatabaseSet, seed_sets};
use pruw_protocol::seeded::{BodyPart, Label, sections_of, seeds_outside};
use pruw_protocol::wire::{Decision, Hash, SeededDense, StageDense, TableKind, hash_of_symbols};
use pruw_protocol::{Catalog, Refusal, Symbols};

use crate::policy::forbidden;
use crate::record::{Entry, Record};
use crate::state::State;

pub(super) fn stage(
    state: &mut State,
    kind: TableKind,
    StageDense { at, write, seeded }: StageDense,
    body: &Arc<Symbols>,
) -> Result<(), Refusal> {
    let catalog = &state.shards_at(at)?.catalog;
    if catalog.needs_seeded_writes() != seeded.is_some() {
        return Err(forbidden(
            "the coordinator's writes are seeded shares just where the model has rules",
        ));
    }
    let is_first_model = at.step == 0 && seeded.is_some();
    if !catalog.relays_on(kind) && !is_first_model {
        return Err(Refusal::malformed("the model is not stored for the relay scheme"));
    }
    let shares = match &seeded {
        Some(seeded) => expand(catalog, state.index, kind, seeded, body)?.into(),
        None => body.clone(),
    };
    catalog.check_buffer(kind, state.index, shares.bytes())?;
    let seeded = seeded.map(|seeded| (seeded.hash(kind), seeded.absent));
    match state.staging.dense.get(&write) {
        Some(staged)
            if (staged.kind, staged.seeded) == (kind, seeded) && staged.shares == shares =>
        {
            Ok(())
        }
        Some(_) => Err(Refusal::Conflict),
        None => {
            let record = Record::Dense { step: at.step, write, kind, seeded };
            state.record_all(vec![Entry { record, body: shares }])
        }
    }
}

/// `database`'s shares of the `hidden` values, if those and its seeds have the hashes that all databases get.
fn expand(
    catalog: &Catalog,
    database: usize,
    kind: TableKind,
    seeded: &SeededDense,
    hidden: &Symbols,
) -> Result<Symbols, Refusal> {
    let SeededDense { absent, seeds, seed_hashes, part_hashes } = seeded;
    let unlike = || Refusal::malformed("its seeds or its values do not have their hashes");
    if absent.len() > catalog.dropouts() || absent.contains(database) {
        return Err(Refusal::malformed("the plan does not allow its set of absent databases"));
    }
    let names: Vec<Hash> = seeds.iter().map(|seed| *seed.key(&Label::Name.hash())).collect();
    if seed_hashes.len() != seed_sets(catalog.databases(), catalog.collusion()).len()
        || names != seeds_outside(catalog, database, seed_hashes)
    {
        return Err(unlike());
    }

    let mut shares = Symbols::zeroed(catalog.buffer_bytes(kind, database));
    let mut unread = hidden.bytes();
    let mut hashes = part_hashes.iter();
    for (table, algebra) in catalog.on(kind) {
        let spec = &catalog.manifest().tables[table];
        let mut own = Vec::new();
        for (BodyPart { bytes, receivers }, hash) in
            sections_of(spec, spec.submodels).map(|part| (part, hashes.next()))
        {
            if receivers.contains(database) {
                let part =
                    unread.split_off(..bytes).filter(|part| hash == Some(&hash_of_symbols(part)));
                own.push(part.ok_or_else(unlike)?);
            }
        }
        let own = Symbols::concat(&own);
        if !algebra.all_valid(own.bytes()) {
            return Err(Refusal::Symbol);
        }
        let shard = &mut shares.bytes_mut()[catalog.span(table, database)];
        algebra.expand_shard(database, own, shard, *absent, &Label::Dense { table }.streams(seeds));
    }
    if unread.is_empty() { Ok(shares) } else { Err(unlike()) }
}

/// Fails unless the `decision` names the hash of each seeded write in it, and has all add their shares.
pub(super) fn check_decision(state: &State, decision: &Decision) -> Result<(), Refusal> {
    let all: DatabaseSet = (0..state.shards()?.catalog.databases()).collect();
    for receipt in &decision.writes {
        if let Some((hash, absent)) =
            state.staging.dense.get(&receipt.write).and_then(|write| write.seeded)
            && (decision.dense != Some(hash) || receipt.holders != all.without(absent))
        {
            return Err(forbidden("the coordinator's write is not the same for all databases"));
        }
    }
    Ok(())
}
