//! A database's shares of the checks of sums and of teams' sketches. `algebra/opening.rs` has the equations.

use std::collections::{BTreeMap, BTreeSet};

use pruw_field::{Entropy, Pad};
use pruw_plan::DatabaseSet;
use pruw_protocol::algebra::{SKETCH_LEN, Term};
use pruw_protocol::wire::{Open, Subject, TableKind, hash_of};
use pruw_protocol::{Catalog, Receipt, Refusal};

use crate::keys::derive;
use crate::policy::check_holders;
use crate::record::Record;
use crate::relay::{check_opening, key_of, take_parts};
use crate::state::State;
use crate::whole_teams::check_team;

/// The terms of each table that has any.
type Terms = BTreeMap<usize, Vec<Term>>;

/// For each set that the opening goes without, the database's padded shares for each table.
pub(super) fn answer(state: &mut State, request: &Open) -> Result<Vec<Vec<Vec<u32>>>, Refusal> {
    let opening = &request.opening;
    state.acceptor.check_epoch(request.epoch)?;
    let catalog = state.shards_at(opening.at)?.catalog.clone();
    let size = catalog
        .checked_without()
        .ok_or_else(|| Refusal::malformed("the model has no symbols to spare"))?;
    check_opening(state, &catalog, opening)?;
    let (kind, terms) = match &request.subject {
        Subject::Sums(kind) => (*kind, check_terms(state, &catalog, *kind, request)?),
        Subject::Sketches(teams) => {
            (TableKind::Lasting, sketch_terms(state, &catalog, teams, request)?)
        }
    };

    let own = state.index;
    let keys = state.pair_keys.get()?;
    let context = hash_of(request);
    let mut shares = Vec::new();
    for set in opening.senders.subsets(size) {
        let mut of_tables = Vec::new();
        for (table, algebra) in catalog.on(kind).filter(|_| !set.contains(own)) {
            let len = match &request.subject {
                Subject::Sums(_) => catalog.manifest().tables[table].checks(),
                Subject::Sketches(teams) => teams.len() * SKETCH_LEN,
            };
            let mut pad_with = |other: usize| -> Box<dyn Entropy> {
                let pair_key = keys.pair_key(other, key_of(opening, other));
                Box::new(Pad::new(derive(&pair_key, &("pruw opening", context, set, table))))
            };
            let terms = terms.get(&table).map_or(&[][..], Vec::as_slice);
            of_tables.push(algebra.open(
                own,
                terms,
                len,
                opening.senders.without(set),
                &mut pad_with,
            ));
        }
        shares.push(of_tables);
    }
    Ok(shares)
}

fn check_terms(
    state: &mut State,
    catalog: &Catalog,
    kind: TableKind,
    request: &Open,
) -> Result<Terms, Refusal> {
    if !catalog.relays_on(kind) {
        return Err(Refusal::malformed("the model is not stored for the relay scheme"));
    }
    let parts = take_parts(state, catalog, kind, &request.opening)?;
    let mut terms = Terms::new();
    for (table, part) in &parts.1 {
        let (_, algebra) = catalog.table(*table).map_err(Refusal::malformed)?;
        terms.entry(*table).or_default().extend(algebra.check_terms(
            state.index,
            part,
            request.seed,
        ));
    }
    state.staging.parts = Some(parts);
    Ok(terms)
}

fn sketch_terms(
    state: &mut State,
    catalog: &Catalog,
    teams: &[Vec<Receipt>],
    request: &Open,
) -> Result<Terms, Refusal> {
    let own = state.index;
    // No write may be in two teams.
    state.staging.own_writes(&teams.concat(), own)?;
    let mut held = Vec::new();
    for team in teams {
        held.push(state.staging.own_writes(team, own)?);
        if state.policy.is_some() {
            check_holders(team, request.opening.senders)?;
            check_team(state, team)?;
        }
    }
    match &state.staging.sketched {
        Some(earlier) if *earlier == (request.seed, held.clone()) => {}
        None if state.staging.summed.is_none() => state.record(Record::Sketched {
            step: request.opening.at.step,
            seed: request.seed,
            teams: held.clone(),
        })?,
        _ => return Err(Refusal::Challenged),
    }

    let by_team: Vec<_> = held.iter().map(|ids| state.staging.alike(ids)).collect();
    let kinds: BTreeSet<(usize, DatabaseSet)> =
        by_team.iter().flatten().map(|alike| (alike.table, alike.absent)).collect();
    let mut terms = Terms::new();
    for (table, absent) in kinds {
        let mut updates = Vec::new();
        for team in &by_team {
            let alike = team.iter().filter(|alike| (alike.table, alike.absent) == (table, absent));
            updates.push(
                alike.flat_map(|alike| &alike.writes).map(|write| write.update.bytes()).collect(),
            );
        }
        let (_, algebra) = catalog.table(table).map_err(Refusal::malformed)?;
        terms.entry(table).or_default().extend(algebra.sketch_terms(
            own,
            &updates,
            absent,
            request.seed,
        ));
    }
    Ok(terms)
}
