//! Ending a round in the relay scheme: from the writes' sums to fresh shares of a step.

use pruw_field::{Noise, NoiseSource};
use pruw_plan::DatabaseSet;
use pruw_protocol::wire::{Opening, Reply, Request, StageDense, Sum, TableKind};
use pruw_protocol::{Catalog, Error, Failure, Failures, Id, Message, Receipt, Refusal, Shares};

use super::agreement::Agreement;
use super::control_link::Answer;

/// A database that restarts has a new key, and the others must then pad anew.
const MOST_RESTARTS: usize = 3;

/// The sum of `writes` for each table of one `kind`. The databases sum only one list in each step.
pub(crate) fn sums(
    agreement: &mut Agreement,
    kind: TableKind,
    writes: &[Receipt],
) -> Result<Vec<Vec<i32>>, Error> {
    check_relays(agreement, kind)?;
    agreement.has_summed = true;
    let needed = writes.iter().fold(DatabaseSet::EMPTY, |all, write| all.union(write.holders));
    let mut restarts = 0;
    loop {
        let mut lost = agreement.absences().to_vec();
        lost.retain(|(database, _)| needed.contains(*database));
        if !lost.is_empty() {
            return Err(Error::Absent { allowed: 0, failures: lost });
        }
        agreement.absent_within_plan()?;
        let mut failures = match try_to_sum(agreement, kind, writes) {
            Ok(sums) => return Ok(sums),
            Err(failures) => failures,
        };
        if failures.iter().any(|(_, cause)| *cause == Refusal::Superseded.into()) {
            return Err(Error::Superseded);
        }
        if restarts < MOST_RESTARTS {
            failures.retain(|(_, cause)| *cause != Refusal::OtherPadKey.into());
            restarts += 1;
        }
        agreement.mark_absent(failures);
    }
}

/// Has all databases that are present send their padded sums, and adds those up.
fn try_to_sum(
    agreement: &Agreement,
    kind: TableKind,
    writes: &[Receipt],
) -> Result<Vec<Vec<i32>>, Failures> {
    let catalog = &agreement.catalog;
    let senders = agreement.present();
    let keys = agreement.link.public_keys(senders)?;
    let opening = Opening { at: agreement.at(), writes: writes.into(), senders, keys };
    let request = Request::Sum(kind, Sum { epoch: agreement.epoch, opening });
    let (answers, mut failures) = agreement.link.ask(senders, &request);
    for answer in &answers {
        if !are_sums(catalog, kind, answer) {
            failures.push((answer.database, Failure::BadReply));
        }
    }
    if !failures.is_empty() {
        return Err(failures);
    }

    let mut tables = Vec::new();
    for (table, algebra) in catalog.on(kind) {
        let mut parts = vec![&[][..]; catalog.databases()];
        for Answer { database, body, .. } in &answers {
            parts[*database] = &body.bytes()[catalog.sums_span(table, *database)];
        }
        tables.push(algebra.total(&parts, senders));
    }
    Ok(tables)
}

/// Whether `answer` has the length and the symbols of its database's sums.
fn are_sums(catalog: &Catalog, kind: TableKind, answer: &Answer) -> bool {
    let body = answer.body.bytes();
    if !matches!(answer.reply, Reply::Sums)
        || body.len() != catalog.sums_bytes(kind, answer.database)
    {
        return false;
    }
    let mut tables = catalog.on(kind);
    tables
        .all(|(table, algebra)| algebra.all_valid(&body[catalog.sums_span(table, answer.database)]))
}

/// Stages fresh shares of `steps` on all databases that are present, and commits them.
pub(super) fn commit_step(
    agreement: &mut Agreement,
    kind: TableKind,
    steps: &[Vec<i32>],
    noise: NoiseSource,
    note: Vec<u8>,
) -> Result<(), Error> {
    check_relays(agreement, kind)?;
    // The shares depend on who is absent, so they are made anew whenever a database fails.
    loop {
        let absent = agreement.absent_within_plan()?;
        let holders = agreement.present();
        let shares = Shares::without(&agreement.catalog, kind, steps, absent, noise)?;
        let write = Id::random(&mut Noise::new(noise)?);
        let head = Request::StageDense(kind, StageDense { at: agreement.at(), write });
        let messages = holders.iter().map(|n| (n, Message::new(&head, shares.0[n].clone())));
        let (_, failures) = agreement.link.ask_each(messages.collect());
        if failures.is_empty() {
            return agreement.decide(vec![Receipt { write, holders }], Vec::new(), note);
        }
        agreement.mark_absent(failures);
    }
}

fn check_relays(agreement: &Agreement, kind: TableKind) -> Result<(), Error> {
    if !agreement.catalog.relays_on(kind) {
        return Err(Error::Manifest("it is not for the relay scheme"));
    }
    agreement.check_decided()
}
