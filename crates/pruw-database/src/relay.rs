//! A database's part in the relay scheme. `algebra/relay.rs` has the equations.

use std::sync::Arc;

use pruw_field::{Entropy, Pad};
use pruw_protocol::algebra::Part;
use pruw_protocol::wire::Hash;
use pruw_protocol::wire::{ModelStep, Opening, PublicKey, Reply, Sum, TableKind, hash_of};
use pruw_protocol::{Catalog, Message, Refusal, Symbols};
use pruw_protocol::{Id, Receipt};

use crate::keys::Keys;
use crate::keys::derive;
use crate::policy::check_holders;
use crate::record::Record;
use crate::state::State;
use crate::whole_teams::check_list;

/// The reply with the database's padded share of the sum of the `request`'s writes to one `kind`.
pub(super) fn sums(state: &mut State, kind: TableKind, request: &Sum) -> Result<Message, Refusal> {
    let opening = &request.opening;
    state.acceptor.check_epoch(request.epoch)?;
    let catalog = relayed_catalog(state, kind, opening.at)?;
    let own = state.index;
    check_opening(state, &catalog, opening)?;
    let parts = take_parts(state, &catalog, kind, opening)?;

    let sums_bytes = catalog.sums_bytes(kind, own);
    let has_counts = opening.counts && kind == TableKind::Lasting;
    let mut body =
        Symbols::zeroed(sums_bytes + if has_counts { catalog.counts_bytes(own) } else { 0 });
    let (sums, counts) = body.bytes_mut().split_at_mut(sums_bytes);
    for (table, part) in &parts.1 {
        let (_, algebra) = catalog.table(*table).map_err(Refusal::malformed)?;
        let counts = counts.get_mut(catalog.counts_span(*table, own)).unwrap_or_default();
        algebra.add_part(
            own,
            part,
            opening.without,
            &mut sums[catalog.sums_span(*table, own)],
            counts,
        );
    }
    add_pads(sums, counts, &catalog, kind, opening, own, state.pair_keys.get()?);
    state.staging.parts = catalog.checked_without().map(|_| parts);
    Ok(Message::new(&Reply::Sums, body))
}

/// The bare shares of the `opening`'s sums, each with its table, after a hash of what they are of.
pub(super) fn take_parts(
    state: &mut State,
    catalog: &Catalog,
    kind: TableKind,
    opening: &Opening,
) -> Result<(Hash, Vec<(usize, Part)>), Refusal> {
    let own = state.index;
    let ids = fix_list(state, opening.at, &opening.writes)?;
    let name = hash_of(&(kind, opening.counts));
    if let Some(kept) = state.staging.parts.take().filter(|(kept, _)| *kept == name) {
        return Ok(kept);
    }
    let mut parts = Vec::new();
    for alike in state.staging.alike(&ids) {
        let (spec, algebra) = catalog.table(alike.table).map_err(Refusal::malformed)?;
        if spec.kind() != kind || spec.sums_bytes(own) == 0 {
            continue;
        }
        let mut part = Part {
            absent: alike.absent,
            sums: Symbols::zeroed(spec.sums_bytes(own)),
            counts: Symbols::default(),
        };
        algebra.sum(own, part.sums.bytes_mut(), &alike.shares(algebra, own), alike.absent);
        let bits = alike.bits(spec);
        if opening.counts && kind == TableKind::Lasting && !bits.is_empty() {
            part.counts = Symbols::zeroed(spec.counts_bytes(own));
            algebra.count(own, part.counts.bytes_mut(), &bits, alike.absent);
        }
        parts.push((alike.table, part));
    }
    Ok((name, parts))
}

/// Makes these `writes` the one list of the step, and gives those that the database holds.
pub(super) fn fix_list(
    state: &mut State,
    at: ModelStep,
    writes: &[Receipt],
) -> Result<Vec<Id>, Refusal> {
    let ids = state.staging.own_writes(writes, state.index)?;
    let list = hash_of(&writes);
    match state.staging.summed {
        Some(earlier) if earlier != list => return Err(Refusal::Summed),
        Some(_) => {}
        None => {
            if state.policy.is_some() {
                check_list(state, writes)?;
            }
            // No sum leaves before its list is on disk, so a restart cannot open another.
            state.record(Record::Summed { step: at.step, list })?;
        }
    }
    Ok(ids)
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
    let senders = opening.senders.without(opening.without);
    for (table, algebra) in catalog.on(kind) {
        let mut pad = |section: usize, other: usize| -> Box<dyn Entropy> {
            let pair_key = keys.pair_key(other, key_of(opening, other));
            Box::new(Pad::new(derive(&pair_key, &("pruw pad", context, table, section))))
        };
        algebra.pad(own, &mut sums[catalog.sums_span(table, own)], senders, &mut pad);
        if let Some(part @ [_, ..]) = counts.get_mut(catalog.counts_span(table, own)) {
            algebra.pad_counts(own, part, senders, &mut pad);
        }
    }
}

/// With fewer senders than the plan asks for, the pads would not hide the shares.
pub(super) fn check_opening(
    state: &mut State,
    catalog: &Catalog,
    opening: &Opening,
) -> Result<(), Refusal> {
    let Opening { senders, keys, without, .. } = opening;
    let own = state.index;
    let are_known = senders.iter().all(|sender| sender < catalog.databases());
    let are_enough = senders.len() + catalog.dropouts() >= catalog.databases();
    if !are_known || !are_enough || !senders.contains(own) || keys.len() != senders.len() {
        return Err(Refusal::malformed("the plan does not allow its set of senders"));
    }
    if without.contains(own)
        || without.len() > catalog.checked_without().map_or(0, |_| catalog.liars())
    {
        return Err(Refusal::malformed("the plan cannot sum without those databases"));
    }
    if let Some(policy) = &state.policy {
        policy.check_keys(senders.iter().zip(keys.iter().copied()))?;
        check_holders(&opening.writes, *senders)?;
    }
    if key_of(opening, own) != state.pair_keys.get()?.public {
        return Err(Refusal::OtherPadKey);
    }
    Ok(())
}

pub(super) fn key_of(opening: &Opening, sender: usize) -> PublicKey {
    opening.keys[opening.senders.iter().take_while(|&other| other < sender).count()]
}

fn relayed_catalog(state: &State, kind: TableKind, at: ModelStep) -> Result<Arc<Catalog>, Refusal> {
    let catalog = &state.shards_at(at)?.catalog;
    if !catalog.relays_on(kind) {
        return Err(Refusal::malformed("the model is not stored for the relay scheme"));
    }
    Ok(catalog.clone())
}
