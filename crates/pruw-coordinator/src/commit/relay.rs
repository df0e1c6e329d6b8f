//! Ending a round in the relay scheme: from the writes' sums to fresh shares of a step.

use pruw_field::NoiseSource;
use pruw_plan::DatabaseSet;
use pruw_protocol::algebra::SKETCH_LEN;
use pruw_protocol::wire::Decision;
use pruw_protocol::wire::Subject;
use pruw_protocol::wire::{Opening, Reply, Request, Sum, TableKind};
use pruw_protocol::{Catalog, Error, Failure, Failures, Id, Receipt, Refusal};

use super::agreement::Agreement;
use super::control_link::Answer;
use super::opening::{Openings, fresh_seed, suspects};

/// A database that restarts has a new key, and the others must then pad anew.
const MOST_RESTARTS: usize = 3;

/// What a step's writes add up to, for each table.
pub struct Sums<T> {
    /// The sum of the changes, with the submodels end to end.
    pub changes: Vec<T>,
    /// Each submodel's number of writers. It is empty for a table that was not counted.
    pub counts: Vec<Vec<i32>>,
}

/// The sum of `writes` for each table of one `kind`, with any databases whose false sums it went without.
/// The databases sum only one list in each step.
pub(crate) fn sums(
    agreement: &mut Agreement,
    kind: TableKind,
    writes: &[Receipt],
    counts: bool,
) -> Result<(Sums<Vec<i32>>, DatabaseSet), Error> {
    check_relays(agreement, kind)?;
    for without in suspects(agreement, agreement.present()) {
        // The databases must not learn the seed before their sums are here.
        let seed = fresh_seed()?;
        let checked = with_all_holders(agreement, writes, |agreement, opening| {
            let opening = Opening { writes: writes.into(), without, counts, ..opening };
            let sums = try_to_sum(agreement, kind, &opening)?;
            Ok(are_right(agreement, kind, &opening, &sums, seed)?.then_some(sums))
        })?;
        if let Some(sums) = checked {
            return Ok((sums, without));
        }
    }
    Err(Error::FalseSums { allowed: agreement.catalog.liars() })
}

/// Whether the `sums` pass their check, if the model has one.
fn are_right(
    agreement: &Agreement,
    kind: TableKind,
    opening: &Opening,
    sums: &Sums<Vec<i32>>,
    seed: [u8; 32],
) -> Result<bool, Failures> {
    if agreement.catalog.checked_without().is_none() {
        return Ok(true);
    }
    let openings = Openings::fetch(agreement, opening, seed, Subject::Sums(kind))?;
    let mut expected = Vec::new();
    for (index, (_, algebra)) in agreement.catalog.on(kind).enumerate() {
        expected.push(algebra.checks_of(&sums.changes[index], &sums.counts[index], seed));
    }
    Ok(openings.agreed_without(opening.without) == Some(&expected))
}

/// The estimated norm of each team's change to each lasting table, in the field's units, with any databases
/// whose false sketches it went without.
pub(crate) fn sketches(
    agreement: &mut Agreement,
    teams: &[Vec<Receipt>],
) -> Result<(Vec<Vec<f64>>, DatabaseSet), Error> {
    agreement.check_decided()?;
    let seed = fresh_seed()?;
    let openings = with_all_holders(agreement, &teams.concat(), |agreement, opening| {
        Openings::fetch(agreement, &opening, seed, Subject::Sketches(teams.into()))
    })?;
    let agreed = suspects(agreement, agreement.present())
        .find_map(|liars| Some((openings.agreed_without(liars)?, liars)));
    let (tables, liars) = agreed.ok_or(Error::FalseSums { allowed: agreement.catalog.liars() })?;
    let mut norms = vec![Vec::new(); teams.len()];
    for (numbers, (table, _)) in tables.iter().zip(agreement.catalog.lasting()) {
        let modulus = agreement.catalog.manifest().tables[table].field.modulus();
        for (norms, sketch) in norms.iter_mut().zip(numbers.chunks(SKETCH_LEN)) {
            let squares: f64 =
                sketch.iter().map(|&number| f64::from(number.min(modulus - number)).powi(2)).sum();
            norms.push((2.0 * squares / SKETCH_LEN as f64).sqrt());
        }
    }
    Ok((norms, liars))
}

/// Does `work` with all databases that are present, again without any that fails and holds none of the
/// `writes`. It is given an opening of nothing among them.
fn with_all_holders<T>(
    agreement: &mut Agreement,
    writes: &[Receipt],
    work: impl Fn(&Agreement, Opening) -> Result<T, Failures>,
) -> Result<T, Error> {
    agreement.is_spent = true;
    let needed = writes.iter().fold(DatabaseSet::EMPTY, |all, write| all.union(write.holders));
    let mut restarts = 0;
    loop {
        let mut lost = agreement.absences().to_vec();
        lost.retain(|(database, _)| needed.contains(*database));
        if !lost.is_empty() {
            return Err(Error::Absent { allowed: 0, failures: lost });
        }
        agreement.absent_within_plan()?;
        let senders = agreement.present();
        let opening = |keys| Opening {
            at: agreement.at(),
            writes: Vec::new(),
            senders,
            without: DatabaseSet::EMPTY,
            counts: false,
            keys,
        };
        let mut failures = match agreement
            .link
            .public_keys(senders)
            .and_then(|keys| work(agreement, opening(keys)))
        {
            Ok(done) => return Ok(done),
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
    opening: &Opening,
) -> Result<Sums<Vec<i32>>, Failures> {
    let catalog = &agreement.catalog;
    let counts = opening.counts;
    let senders = opening.senders.without(opening.without);
    let request = Request::Sum(kind, Sum { epoch: agreement.epoch, opening: opening.clone() });
    let (answers, mut failures) = agreement.link.ask(senders, &request);
    for answer in &answers {
        if !are_sums(catalog, kind, counts, answer) {
            failures.push((answer.database, Failure::BadReply));
        }
    }
    if !failures.is_empty() {
        return Err(failures);
    }

    let mut sums = Sums { changes: Vec::new(), counts: Vec::new() };
    for (table, algebra) in catalog.on(kind) {
        let is_counted = counts && catalog.manifest().tables[table].can_count();
        let mut parts = vec![&[][..]; catalog.databases()];
        let mut counted = Vec::new();
        for Answer { database, body, .. } in &answers {
            let (changes, counts) = body.bytes().split_at(catalog.sums_bytes(kind, *database));
            parts[*database] = &changes[catalog.sums_span(table, *database)];
            counted.extend(counts.get(catalog.counts_span(table, *database)));
        }
        sums.changes.push(algebra.total(&parts, senders));
        sums.counts.push(if is_counted { algebra.total_counts(&counted) } else { Vec::new() });
    }
    Ok(sums)
}

/// Whether `answer` has the length and the symbols of its database's sums, and of any counts.
fn are_sums(catalog: &Catalog, kind: TableKind, has_counts: bool, answer: &Answer) -> bool {
    let database = answer.database;
    let Some((sums, counts)) =
        answer.body.bytes().split_at_checked(catalog.sums_bytes(kind, database))
    else {
        return false;
    };
    let counts_bytes = if has_counts { catalog.counts_bytes(database) } else { 0 };
    matches!(answer.reply, Reply::Sums)
        && counts.len() == counts_bytes
        && catalog.on(kind).all(|(table, algebra)| {
            let counts = counts.get(catalog.counts_span(table, database)).unwrap_or_default();
            algebra.all_valid(&sums[catalog.sums_span(table, database)])
                && (counts.is_empty() || algebra.all_valid(counts))
        })
}

/// Stages fresh shares of `steps` on all databases that are present, and commits them.
pub(super) fn commit_step(
    agreement: &mut Agreement,
    kind: TableKind,
    steps: &[Vec<i32>],
    noise: NoiseSource,
    readers: Option<Vec<Id>>,
    note: Vec<u8>,
) -> Result<(), Error> {
    check_relays(agreement, kind)?;
    agreement.decide_dense(
        kind,
        steps,
        noise,
        Decision { scratch_readers: readers, note, ..Decision::default() },
    )
}

fn check_relays(agreement: &Agreement, kind: TableKind) -> Result<(), Error> {
    if !agreement.catalog.relays_on(kind) {
        return Err(Error::Manifest("it is not for the relay scheme"));
    }
    agreement.check_decided()
}
