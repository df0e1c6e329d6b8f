//! A database's tags for the writes that the coordinator challenges.

use std::collections::BTreeMap;
use std::sync::Arc;

use pruw_field::Challenge;

use super::record::Record;
use super::state::State;
use super::visits::submodels_in;
use crate::wire::request::{Facts, ModelStep, Witness};
use crate::{Id, Refusal};

pub(super) fn answer(
    state: &mut State,
    at: ModelStep,
    seed: [u8; 32],
    ids: Vec<Id>,
) -> Result<Vec<Option<Witness>>, Refusal> {
    let catalog = state.held_at(at)?.catalog.clone();
    let mut earlier = ids.iter().filter_map(|id| state.staged.get(id)?.masked.as_ref()?.challenge);
    if earlier.any(|earlier| earlier != seed) {
        return Err(Refusal::Challenged);
    }
    // No tag leaves before the seed is on disk, so a restart cannot make the masks serve twice.
    state.record(vec![(
        Record::Challenged { step: at.step, seed, writes: ids.clone() },
        Arc::default(),
    )])?;

    let (mut witnesses, mut alike) = (vec![None; ids.len()], BTreeMap::<_, Vec<_>>::new());
    for (place, id) in ids.iter().enumerate() {
        let Some((write, masked)) =
            state.staged.get(id).and_then(|write| Some((write, write.masked.as_ref()?)))
        else {
            continue;
        };
        let (_, algebra) = catalog.table(write.table.into()).map_err(Refusal::malformed)?;
        let submodels = submodels_in(&write.query, algebra, state.index);
        let facts =
            Facts { table: write.table, absent: write.absent, submodels, author: masked.author };
        witnesses[place] = Some(Witness { facts, tags: Vec::new() });
        if !masked.masks.bytes().is_empty() {
            alike
                .entry((write.table, write.absent, submodels))
                .or_default()
                .push((place, write, masked));
        }
    }
    for ((table, absent, submodels), writes) in alike {
        let (spec, algebra) = catalog.table(table.into()).map_err(Refusal::malformed)?;
        for check in 0..spec.checks() {
            let symbols: Vec<[&[u8]; 3]> = writes
                .iter()
                .map(|(_, write, masked)| {
                    [
                        write.query.bytes(),
                        write.update.bytes(),
                        masked.masks.piece(check, spec.checks()),
                    ]
                })
                .collect();
            let tags = algebra.tags(
                state.index,
                absent,
                submodels,
                &mut Challenge::new(seed, check as u64),
                &symbols,
            );
            for ((place, ..), tags) in writes.iter().zip(tags) {
                if let Some(witness) = &mut witnesses[*place] {
                    witness.tags.extend(tags.bytes());
                }
            }
        }
    }
    Ok(witnesses)
}
