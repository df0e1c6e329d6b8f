//! A database's part in the relay scheme. `algebra/relay.rs` has the equations.

use std::sync::Arc;

use pruw_field::{Entropy, Pad};
use pruw_protocol::wire::{
    ModelStep, Opening, PublicKey, Reply, StageDense, Sum, TableKind, hash_of,
};
use pruw_protocol::{Catalog, Message, Refusal, Symbols};

use crate::keys::Keys;
use crate::keys::derive;
use crate::record::{Entry, Record};
use crate::state::State;

/// The reply with the database's padded share of the sum of the `request`'s writes to one `kind`.
pub(super) fn sums(state: &mut State, kind: TableKind, request: &Sum) -> Result<Message, Refusal> {
    let opening = &request.opening;
    state.acceptor.check_epoch(request.epoch)?;
    let catalog = relayed_catalog(state, kind, opening.at)?;
    let own = state.index;
    check_senders(&catalog, opening, own)?;
    if key_of(opening, own) != state.pair_keys.get()?.public {
        return Err(Refusal::OtherPadKey);
    }
    let ids = state.staging.own_writes(&opening.writes, own)?;
    let list = hash_of(&opening.writes);
    match state.staging.summed {
        Some(earlier) if earlier != list => return Err(Refusal::Summed),
        Some(_) => {}
        // No sum leaves before its list is on disk, so a restart cannot open another.
        None => state.record(Record::Summed { step: opening.at.step, list })?,
    }

    let has_counts = opening.counts && kind == TableKind::Lasting;
    let sums_bytes = catalog.sums_bytes(kind, own);
    let mut body =
        Symbols::zeroed(sums_bytes + if has_counts { catalog.counts_bytes(own) } else { 0 });
    let (sums, counts) = body.bytes_mut().split_at_mut(sums_bytes);
    for alike in state.staging.alike(&ids) {
        let (spec, algebra) = catalog.table(alike.table).map_err(Refusal::malformed)?;
        if spec.kind() == kind && spec.sums_bytes(own) > 0 {
            let part = &mut sums[catalog.sums_span(alike.table, own)];
            algebra.sum(own, part, &alike.shares(algebra, own), alike.absent);
        }
        let bits = if has_counts && spec.kind() == kind { alike.bits(spec) } else { Vec::new() };
        if !bits.is_empty() {
            algebra.count(
                own,
                &mut counts[catalog.counts_span(alike.table, own)],
                &bits,
                alike.absent,
            );
        }
    }
    add_pads(sums, counts, &catalog, kind, opening, own, state.pair_keys.get()?);
    Ok(Message::new(&Reply::Sums, body))
}

/// Hides the database's `sums` and any `counts` from the coordinator. Each pad is bound to the opening, the table and
/// the section, so that none is used twice.
fn add_pads(
    sums: &mut [u8],
    counts: &mut [u8],
    catalog: &Catalog,
    kind: TableKind,
    opening: &Opening,
    own: usize,
    keys: &mut Keys,
) {
    let context = hash_of(opening);
    for (table, algebra) in catalog.on(kind) {
        let mut pad = |section: usize, other: usize| -> Box<dyn Entropy> {
            let pair_key = keys.pair_key(other, key_of(opening, other));
            Box::new(Pad::new(derive(&pair_key, &("pruw pad", context, table, section))))
        };
        algebra.pad(own, &mut sums[catalog.sums_span(table, own)], opening.senders, &mut pad);
        if let Some(part @ [_, ..]) = counts.get_mut(catalog.counts_span(table, own)) {
            algebra.pad_counts(own, part, opening.senders, &mut pad);
        }
    }
}

/// With fewer senders than the plan asks for, the pads would not hide the shares.
fn check_senders(catalog: &Catalog, opening: &Opening, own: usize) -> Result<(), Refusal> {
    let Opening { senders, keys, .. } = opening;
    let are_known = senders.iter().all(|sender| sender < catalog.databases());
    let are_enough = senders.len() + catalog.dropouts() >= catalog.databases();
    if !are_known || !are_enough || !senders.contains(own) || keys.len() != senders.len() {
        return Err(Refusal::malformed("the plan does not allow its set of senders"));
    }
    Ok(())
}

fn key_of(opening: &Opening, sender: usize) -> PublicKey {
    opening.keys[opening.senders.iter().take_while(|&other| other < sender).count()]
}

pub(super) fn stage_dense(
    state: &mut State,
    kind: TableKind,
    StageDense { at, write }: StageDense,
    shares: &Arc<Symbols>,
) -> Result<(), Refusal> {
    relayed_catalog(state, kind, at)?.check_buffer(kind, state.index, shares.bytes())?;
    match state.staging.dense.get(&write) {
        Some(staged) if staged.kind == kind && staged.shares == *shares => Ok(()),
        Some(_) => Err(Refusal::Conflict),
        None => {
            let record = Record::Dense { step: at.step, write, kind };
            state.record_all(vec![Entry { record, body: shares.clone() }])
        }
    }
}

fn relayed_catalog(state: &State, kind: TableKind, at: ModelStep) -> Result<Arc<Catalog>, Refusal> {
    let catalog = &state.shards_at(at)?.catalog;
    if !catalog.relays_on(kind) {
        return Err(Refusal::malformed("the model is not stored for the relay scheme"));
    }
    Ok(catalog.clone())
}
