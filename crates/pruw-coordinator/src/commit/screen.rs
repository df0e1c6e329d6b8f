//! Checking staged writes before they are proposed. `algebra/verify.rs` has the equations.

use std::collections::{BTreeMap, HashMap, HashSet};

use pruw_plan::DatabaseSet;
use pruw_protocol::algebra::Algebra;
use pruw_protocol::wire::Claim;
use pruw_protocol::wire::{ChallengeWrites, Check, Facts, Reply, Request, Witness};
use pruw_protocol::{Catalog, Error, Id, Message, Receipt, Symbols, TableSpec};

use super::agreement::Agreement;
use super::control_link::Answer;
use super::opening::fresh_seed;
use super::rejection::Fault;
use crate::{Rejection, StagedStep};

/// One write, and what its holders have said of it.
struct Case {
    /// The place of its user among all users.
    place: usize,
    receipt: Receipt,
    witnesses: Vec<(usize, Witness)>,
    fault: Option<Fault>,
    suspect: Option<usize>,
}

impl Case {
    fn facts(&self) -> Option<Facts> {
        self.witnesses.first().map(|(_, witness)| witness.facts)
    }

    /// The first fault is the one that is reported.
    fn fail(&mut self, fault: Fault) {
        self.fault.get_or_insert(fault);
    }

    /// Each database's tags. Those of a database that does not hold the write are empty.
    fn tags(&self, databases: usize) -> Vec<Symbols> {
        let mut tags = vec![Symbols::default(); databases];
        for (database, witness) in &self.witnesses {
            tags[*database] = witness.tags[..].into();
        }
        tags
    }
}

/// One database's reply about the cases that it holds.
struct Testimony {
    database: usize,
    /// The places of those cases among all.
    cases: Vec<usize>,
    reply: Reply,
}

/// The `writes` that are named twice, or that a database says it lacks, in order. A quorum would
/// accept a list with such a write, and the databases that lack it would be stuck.
pub(crate) fn unstaged(agreement: &Agreement, writes: &[Receipt]) -> Result<Vec<Id>, Error> {
    agreement.check_decided()?;
    let mut named = HashSet::new();
    let mut missing = Vec::new();
    for receipt in writes {
        if !named.insert(receipt.write) {
            missing.push(receipt.write);
        }
    }
    let mut messages = Vec::new();
    for database in agreement.present().iter() {
        let held = writes.iter().filter(|receipt| receipt.holders.contains(database));
        let writes: Vec<Id> = held.map(|receipt| receipt.write).collect();
        if !writes.is_empty() {
            let request = Request::Check(Check { at: agreement.at(), writes });
            messages.push((database, Message::bare(&request)));
        }
    }
    // If a database cannot confirm a write, trust the receipt.
    let (answers, _) = agreement.link.ask_each(messages);
    for answer in answers {
        if let Reply::Missing(lacked) = answer.reply {
            missing.extend(lacked.into_iter().filter(|id| named.contains(id)));
        }
    }
    missing.sort_unstable();
    missing.dedup();
    Ok(missing)
}

/// Verifies the `users`' writes of a `step`. It gives the users who fail, in order, and each user's author.
pub(crate) fn verdicts(
    agreement: &mut Agreement,
    step: &StagedStep,
    users: &[&[Receipt]],
    visits: &[usize],
) -> Result<(Vec<Rejection>, Vec<Option<Id>>), Error> {
    agreement.check_decided()?;
    let catalog = &agreement.catalog.clone();
    let present = (0..catalog.databases()).collect::<DatabaseSet>().without(step.turn.absent);
    let mut cases = open_cases(users, present);
    find_missing(agreement, &mut cases)?;
    challenge(agreement, &mut cases)?;
    judge_facts(catalog, &mut cases, visits);
    judge_tags(catalog, &mut cases, step.demands.bits)?;

    let mut cases_by_user = cases.chunk_by(|a, b| a.place == b.place).peekable();
    let mut rejections = Vec::new();
    let mut authors = Vec::new();
    for place in 0..users.len() {
        let own = cases_by_user.next_if(|own| own[0].place == place).unwrap_or_default();
        let author = own.iter().find_map(Case::facts).map(|facts| facts.author);
        let failed = own.iter().find_map(|case| Some((case.fault?, case.suspect)));
        let expected = step.demands.authors.get(place).copied().or(author);
        if let Some((fault, suspect)) = failed.or_else(|| {
            Some((
                fault_of_user(catalog, own, expected, visits)
                    .or_else(|| fault_by_rules(catalog, own, step, place))?,
                None,
            ))
        }) {
            rejections.push(Rejection { place, reason: fault.reason(), author: expected, suspect });
        }
        authors.push(author);
    }
    Ok((rejections, authors))
}

/// What is wrong with one user's `own` writes together, each of which is sound by itself.
///
/// A write that its user had to stage twice is left lying under its first id, which a database knows. So a
/// write counts only for its `author`. And a user who has not written every table is no writer, or it would
/// make a step look larger than it is.
fn fault_of_user(
    catalog: &Catalog,
    own: &[Case],
    author: Option<Id>,
    visits: &[usize],
) -> Option<Fault> {
    let facts = || own.iter().filter_map(Case::facts);
    if facts().any(|facts| Some(facts.author) != author) {
        return Some(Fault::OtherAuthor);
    }
    let is_missing = |table: usize| {
        visits.get(table).is_some_and(|&rows| rows > 0)
            && !facts().any(|facts| usize::from(facts.table) == table)
    };
    (0..catalog.manifest().tables.len()).any(is_missing).then_some(Fault::TableMissing)
}

/// What would make the databases refuse every list that has the `own` writes of the user at this `place`.
fn fault_by_rules(
    catalog: &Catalog,
    own: &[Case],
    step: &StagedStep,
    place: usize,
) -> Option<Fault> {
    catalog.manifest().rules?;
    let mut tables = HashSet::new();
    for facts in own.iter().filter_map(Case::facts) {
        if step.demands.users.get(place) != Some(&(facts.user as usize)) {
            return Some(Fault::OtherAuthor);
        }
        if facts.terms != step.demands.terms {
            return Some(Fault::OtherTerms);
        }
        if facts.absent != step.turn.absent {
            return Some(Fault::WrongHolders);
        }
        if !tables.insert(facts.table) {
            return Some(Fault::TooManyVisits);
        }
    }
    None
}

fn open_cases(users: &[&[Receipt]], present: DatabaseSet) -> Vec<Case> {
    let mut cases = Vec::new();
    let mut named = HashSet::new();
    for (place, receipts) in users.iter().enumerate() {
        for &receipt in *receipts {
            let mut case = Case { place, receipt, witnesses: vec![], fault: None, suspect: None };
            if !named.insert(receipt.write) {
                case.fail(Fault::NamedTwice);
            } else if !receipt.holders.without(present).is_empty() {
                case.fail(Fault::OnAbsentDatabase);
            }
            cases.push(case);
        }
    }
    cases
}

/// Sends each database a `request` about those of its cases that are `open`. All must answer.
fn ask_holders(
    agreement: &Agreement,
    cases: &[Case],
    is_open: impl Fn(&Case) -> bool,
    request: impl Fn(Vec<Id>) -> Request,
) -> Result<Vec<Testimony>, Error> {
    let mut held_by = vec![Vec::new(); agreement.catalog.databases()];
    let mut messages = Vec::new();
    for (database, held) in held_by.iter_mut().enumerate() {
        let mut writes = Vec::new();
        for (place, case) in cases.iter().enumerate() {
            if case.receipt.holders.contains(database) && is_open(case) {
                held.push(place);
                writes.push(case.receipt.write);
            }
        }
        if !writes.is_empty() {
            messages.push((database, Message::bare(&request(writes))));
        }
    }
    let (answers, failures) = agreement.link.ask_each(messages);
    if !failures.is_empty() {
        return Err(Error::Absent { allowed: 0, failures });
    }
    let mut testimonies = Vec::new();
    for Answer { database, reply, .. } in answers {
        let cases = std::mem::take(&mut held_by[database]);
        testimonies.push(Testimony { database, cases, reply });
    }
    Ok(testimonies)
}

/// Every share must be fixed before the seed exists, or its author could fit it to the seed.
fn find_missing(agreement: &Agreement, cases: &mut [Case]) -> Result<(), Error> {
    let request = |writes| Request::Check(Check { at: agreement.at(), writes });
    for testimony in ask_holders(agreement, cases, |case| case.fault.is_none(), request)? {
        let missing: HashSet<Id> = match testimony.reply {
            Reply::Missing(ids) => ids.into_iter().collect(),
            _ => testimony.cases.iter().map(|&place| cases[place].receipt.write).collect(),
        };
        for place in testimony.cases {
            if missing.contains(&cases[place].receipt.write) {
                cases[place].fail(Fault::Missing);
                cases[place].suspect = Some(testimony.database);
            }
        }
    }
    Ok(())
}

/// Draws a fresh seed, and collects each holder's tags for it.
fn challenge(agreement: &mut Agreement, cases: &mut [Case]) -> Result<(), Error> {
    let seed = fresh_seed()?;
    let proof = agreement.proof_of(Claim::Challenge(seed))?;

    // Databases that have a write which another lacks can still name its author.
    let is_open = |case: &Case| matches!(case.fault, None | Some(Fault::Missing));
    let at = agreement.at();
    let request =
        |writes| Request::Challenge(ChallengeWrites { at, seed, writes, proof: proof.clone() });
    for testimony in ask_holders(agreement, cases, is_open, request)? {
        let mut witnesses = match testimony.reply {
            Reply::Witnesses(witnesses) => witnesses.into_iter(),
            _ => Vec::new().into_iter(),
        };
        for place in testimony.cases {
            match witnesses.next().flatten() {
                Some(witness) => cases[place].witnesses.push((testimony.database, witness)),
                None => cases[place].fail(Fault::WithoutMasks),
            }
        }
    }
    Ok(())
}

/// Checks what the tags do not cover: a write's table, its holders, its size and its author.
fn judge_facts(catalog: &Catalog, cases: &mut [Case], visits: &[usize]) {
    let mut visited_by_user_and_table: HashMap<(usize, u8), usize> = HashMap::new();
    for case in cases {
        let Some(facts) = case.facts() else {
            case.fail(Fault::FactsDiffer);
            continue;
        };
        if case.witnesses.iter().any(|(_, other)| other.facts != facts) {
            case.fail(Fault::FactsDiffer);
            continue;
        }
        let has_right_holders = catalog.table(facts.table.into()).is_ok_and(|(spec, _)| {
            facts.absent.len() <= spec.layout.dropouts
                && spec.layout.writers(facts.absent) == case.receipt.holders
        });
        if !has_right_holders {
            case.fail(Fault::WrongHolders);
        }
        let visited = visited_by_user_and_table.entry((case.place, facts.table)).or_default();
        *visited = visited.saturating_add(facts.submodel_count);
        let allowed =
            match (visits.get(usize::from(facts.table)), catalog.table(facts.table.into())) {
                (Some(&count @ 1..), Ok((spec, _))) => spec.layout.queries_of(count),
                _ => 0,
            };
        if *visited > allowed {
            case.fail(Fault::TooManyVisits);
        }
    }
}

fn judge_tags(catalog: &Catalog, cases: &mut [Case], need_bits: bool) -> Result<(), Error> {
    let mut alike: BTreeMap<(u8, DatabaseSet), Vec<&mut Case>> = BTreeMap::new();
    for case in cases.iter_mut().filter(|case| case.fault.is_none()) {
        if let Some(facts) = case.facts() {
            alike.entry((facts.table, facts.absent)).or_default().push(case);
        }
    }
    for ((table, absent), mut cases) in alike {
        let (spec, algebra) = catalog.table(table.into())?;
        let test = TagTest { spec, algebra, absent };
        if need_bits && spec.can_count() {
            test.judge_bits(&mut cases);
        }
        test.judge(cases);
    }
    Ok(())
}

/// The test of writes to one table that leave out the same databases.
struct TagTest<'a> {
    spec: &'a TableSpec,
    algebra: &'a dyn Algebra,
    absent: DatabaseSet,
}

impl TagTest<'_> {
    fn judge_bits(&self, cases: &mut [&mut Case]) {
        let checks = self.spec.checks();
        let counters = self.spec.layout.sections[0].databases.without(self.absent);
        for case in cases {
            let mut tags = vec![Symbols::default(); self.spec.layout.databases];
            for (database, witness) in &case.witnesses {
                tags[*database] = witness.bit_tags[..].into();
            }
            let is_readable = |tags: &[u8]| {
                tags.len() == 2 * checks * self.spec.field.symbol_bytes()
                    && self.algebra.all_valid(tags)
            };
            let of_check = |check| {
                tags.iter()
                    .enumerate()
                    .map(
                        |(n, tags)| {
                            if counters.contains(n) { tags.piece(check, checks) } else { &[] }
                        },
                    )
                    .collect()
            };
            if !counters.iter().all(|database| is_readable(tags[database].bytes()))
                || self
                    .algebra
                    .bit_tags_pass(self.absent, &Vec::from_iter((0..checks).map(of_check)))
                    .contains(&false)
            {
                case.fail(Fault::Bits);
            }
        }
    }

    fn judge(&self, cases: Vec<&mut Case>) {
        let databases = self.spec.layout.databases;
        let sizes: Vec<usize> =
            (0..databases).map(|database| self.spec.mask_bytes(database, self.absent)).collect();
        let mut readable = Vec::new();
        let mut all_tags = Vec::new();
        for case in cases {
            let tags = case.tags(databases);
            case.suspect = (0..databases).find(|&database| {
                let bytes = tags[database].bytes();
                bytes.len() != sizes[database] || !self.algebra.all_valid(bytes)
            });
            if case.suspect.is_some() {
                case.fail(Fault::Malformed);
            } else {
                readable.push(case);
                all_tags.push(tags);
            }
        }

        let mut failed = Vec::new();
        for (case, passes) in readable.into_iter().zip(self.passing(&all_tags, DatabaseSet::EMPTY))
        {
            if !passes {
                case.fail(Fault::Malformed);
                failed.push(case);
            }
        }
        if !failed.is_empty() {
            self.name_suspects(failed);
        }
    }

    /// Finds the first database without whose tags each of the `failed` writes would pass.
    fn name_suspects(&self, mut failed: Vec<&mut Case>) {
        let layout = &self.spec.layout;
        let all_tags: Vec<_> = failed.iter().map(|case| case.tags(layout.databases)).collect();
        for database in layout.writers(self.absent).iter() {
            let passing = self.passing(&all_tags, [database].into_iter().collect());
            for (case, passes) in failed.iter_mut().zip(passing) {
                if passes {
                    case.suspect.get_or_insert(database);
                }
            }
        }
    }

    /// Whether each write passes all its checks, if the tags of the `ignored` are left out.
    fn passing(&self, all_tags: &[Vec<Symbols>], ignored: DatabaseSet) -> Vec<bool> {
        let checks = self.spec.checks();
        let mut by_check = Vec::new();
        for tags in all_tags {
            for check in 0..checks {
                by_check.push(tags.iter().map(|tags| tags.piece(check, checks)).collect());
            }
        }
        let passed = self.algebra.tags_pass(self.absent, ignored, &by_check);
        passed.chunks(checks).map(|of_write| !of_write.contains(&false)).collect()
    }
}
