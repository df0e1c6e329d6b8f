//! A database's part in the relay scheme. `algebra/relay.rs` has the algebra.

use std::sync::Arc;

use pruw_field::{Entropy, Pad};
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::record::Record;
use super::state::{State, alike, pairs};
use crate::wire::request::{ModelStep, Opening};
use crate::{Catalog, Id, Refusal, Symbols};

fn digest(value: &impl Serialize) -> [u8; 32] {
    Sha256::digest(postcard::to_allocvec(value).expect("requests have known lengths")).into()
}

fn relaying(state: &State, at: ModelStep) -> Result<Arc<Catalog>, Refusal> {
    let catalog = Some(state.held_at(at)?.catalog.clone()).filter(|catalog| catalog.relays());
    catalog.ok_or(Refusal::malformed("the model is not stored for the relay scheme"))
}

/// Its padded share of the sum of the `opening`'s writes.
pub(super) fn sums(state: &mut State, opening: &Opening) -> Result<Symbols, Refusal> {
    let Opening { at, writes, senders, keys } = opening;
    let (catalog, own) = (relaying(state, *at)?, state.index);
    // With fewer senders, the pads would not hide the shares.
    let are_enough = senders.iter().all(|n| n < catalog.databases())
        && senders.len() + catalog.dropouts() >= catalog.databases();
    if !are_enough || !senders.contains(own) || keys.len() != senders.len() {
        return Err(Refusal::malformed("the plan does not allow its set of senders"));
    }
    let key_of = |n: usize| keys[senders.iter().take_while(|&other| other < n).count()];
    if key_of(own) != state.pad_keys.get()?.public {
        return Err(Refusal::OtherPadKey);
    }
    let (ids, list) = (state.own_writes(writes)?, digest(writes));
    match state.summed {
        Some(earlier) if earlier != list => return Err(Refusal::Summed),
        Some(_) => {}
        // No sum leaves before its list is on disk, so a restart cannot open another.
        None => state.record(vec![(Record::Summed { step: at.step, list }, Arc::default())])?,
    }

    let mut sums = Symbols::zeroed(catalog.sums_bytes(own));
    for ((table, absent), writes) in alike(ids.iter().filter_map(|id| state.staged.get(id))) {
        let (spec, algebra) = catalog.table(table.into()).map_err(Refusal::malformed)?;
        if spec.relays() && spec.sums_bytes(own) > 0 {
            let part = &mut sums.bytes_mut()[catalog.sums_span(table.into(), own)];
            algebra.sum(own, part, &pairs(&writes, algebra, own), absent);
        }
    }
    let (context, pad_keys) = (digest(opening), state.pad_keys.get()?);
    for (table, algebra) in catalog.lasting() {
        let mut pad = |section: usize, other: usize| -> Box<dyn Entropy> {
            let key = Sha256::new_with_prefix(pad_keys.shared_with(other, key_of(other)))
                .chain_update(context)
                .chain_update([table, section].map(|n| (n as u64).to_le_bytes()).as_flattened());
            Box::new(Pad::new(key.finalize().into()))
        };
        algebra.pad(own, &mut sums.bytes_mut()[catalog.sums_span(table, own)], *senders, &mut pad);
    }
    Ok(sums)
}

pub(super) fn stage_dense(
    state: &mut State,
    at: ModelStep,
    write: Id,
    shares: &Arc<Symbols>,
) -> Result<(), Refusal> {
    relaying(state, at)?.check_shard(state.index, shares.bytes())?;
    match state.dense.get(&write) {
        Some(staged) if staged == shares => Ok(()),
        Some(_) => Err(Refusal::Conflict),
        None => state.record(vec![(Record::Dense { step: at.step, write }, shares.clone())]),
    }
}
