//! Verifying staged writes before they are proposed. `algebra/verify.rs` has the algebra.

use std::collections::{BTreeMap, HashMap, HashSet};

use pruw_field::{Entropy, Noise, NoiseSource};
use pruw_plan::DatabaseSet;

use super::Coordinator;
use crate::wire::request::{Facts, Reply, Request, Witness};
use crate::{Error, Failure, Id, Message, Receipt, Symbols, Turn};

const MISSING: &str = "a database lacks its write";
const MALFORMED: &str = "its write is malformed";

/// A user whose writes must all be left out of the commit.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rejection {
    /// Its place among the users that were screened.
    pub place: usize,
    /// What is wrong.
    pub reason: &'static str,
    /// The sender, as a database knows it: on a cluster, the start of its certificate's SHA-256.
    pub author: Option<Id>,
    /// The one database without which the tags pass, if any. A wrong tag looks just like a wrong
    /// share to that database, so either may be at fault.
    pub suspect: Option<usize>,
}

impl Rejection {
    /// Of the user at `place`, with nobody else to name.
    pub fn new(place: usize, reason: &'static str) -> Self {
        Self { place, reason, author: None, suspect: None }
    }
}

/// One write, and what its holders have said of it.
struct Case {
    place: usize,
    receipt: Receipt,
    witnesses: Vec<(usize, Witness)>,
    fault: Option<&'static str>,
    suspect: Option<usize>,
}

impl Case {
    fn facts(&self) -> Option<Facts> {
        self.witnesses.first().map(|(_, witness)| witness.facts)
    }

    fn fail(&mut self, reason: &'static str) {
        self.fault.get_or_insert(reason);
    }
}

impl Coordinator {
    /// Verifies each of the `users`' writes of a `turn` that [verifies](Turn::verifies). A user may
    /// write to `visits[table]` submodels of each table. What passes can change only the submodels
    /// that it visits. A write can be screened once only.
    ///
    /// If a holder does not answer, its shares cannot be checked: the error is [`Error::Absent`],
    /// and the writes must be made anew without it.
    pub fn screen(
        &mut self,
        turn: Turn,
        users: &[&[Receipt]],
        visits: &[usize],
    ) -> Result<Vec<Rejection>, Error> {
        self.check_decided()?;
        let present = (0..self.catalog.databases()).collect::<DatabaseSet>().without(turn.absent);
        let (mut cases, mut first_of) = (Vec::<Case>::new(), HashMap::new());
        for (place, receipts) in users.iter().enumerate() {
            for &receipt in *receipts {
                let mut case =
                    Case { place, receipt, witnesses: Vec::new(), fault: None, suspect: None };
                if *first_of.entry(receipt.write).or_insert(cases.len()) != cases.len() {
                    case.fail("it names a write that is named already");
                } else if !receipt.holders.without(present).is_empty() {
                    case.fail("it names a database that is absent");
                }
                cases.push(case);
            }
        }
        self.find_missing(&mut cases)?;
        self.challenge(&mut cases)?;
        self.judge_facts(&mut cases, visits);
        self.judge_tags(&mut cases)?;

        let mut rejections: Vec<Rejection> = Vec::new();
        for of_user in cases.chunk_by(|a, b| a.place == b.place) {
            let author = of_user.iter().find_map(Case::facts).map(|facts| facts.author);
            let rejection = |case: &Case| {
                Some(Rejection {
                    place: case.place,
                    reason: case.fault?,
                    author,
                    suspect: case.suspect,
                })
            };
            match of_user.iter().find_map(rejection) {
                Some(rejection) => rejections.push(rejection),
                None => self.screened.extend(of_user.iter().map(|case| case.receipt.write)),
            }
        }
        Ok(rejections)
    }

    /// Sends each database a `request` about the `open` cases that it holds. Gives its reply, with
    /// the places of those cases.
    fn ask_holders(
        &self,
        cases: &[Case],
        open: impl Fn(&Case) -> bool,
        request: impl Fn(Vec<Id>) -> Request,
    ) -> Result<Vec<(usize, Vec<usize>, Reply)>, Error> {
        let held = |n| {
            (0..cases.len())
                .filter(|&at| cases[at].receipt.holders.contains(n) && open(&cases[at]))
                .collect()
        };
        let mut held: Vec<Vec<usize>> = (0..self.catalog.databases()).map(held).collect();
        let batch = |(n, held): (usize, &Vec<usize>)| {
            (
                n,
                vec![Message::bare(&request(
                    held.iter().map(|&at| cases[at].receipt.write).collect(),
                ))],
            )
        };
        let batches =
            held.iter().enumerate().filter(|(_, held)| !held.is_empty()).map(batch).collect();
        let (mut replies, mut failures) = (Vec::new(), Vec::new());
        for (n, outcome) in self.control.call(batches) {
            match outcome.and_then(|mut all| all.pop().ok_or(Failure::BadReply)) {
                Ok((reply, _)) => replies.push((n, std::mem::take(&mut held[n]), reply)),
                Err(cause) => failures.push((n, cause)),
            }
        }
        if failures.is_empty() { Ok(replies) } else { Err(Error::Absent { allowed: 0, failures }) }
    }

    /// Every share must be fixed before the seed exists, or its author could fit it to the seed.
    fn find_missing(&self, cases: &mut [Case]) -> Result<(), Error> {
        let at = self.at(self.step);
        for (n, held, reply) in self.ask_holders(
            cases,
            |case| case.fault.is_none(),
            |writes| Request::Check { at, writes },
        )? {
            let missing: Option<HashSet<Id>> = if let Reply::Missing(ids) = reply {
                Some(ids.into_iter().collect())
            } else {
                None
            };
            for place in held {
                if missing
                    .as_ref()
                    .is_none_or(|missing| missing.contains(&cases[place].receipt.write))
                {
                    cases[place].fail(MISSING);
                    cases[place].suspect = Some(n);
                }
            }
        }
        Ok(())
    }

    fn challenge(&self, cases: &mut [Case]) -> Result<(), Error> {
        let (at, mut seed) = (self.at(self.step), [0; 32]);
        Noise::new(NoiseSource::System)?.fill(&mut seed);
        // Those who have a write that another lacks can still name its author.
        let is_open = |case: &Case| case.fault.is_none_or(|fault| fault == MISSING);
        for (n, held, reply) in
            self.ask_holders(cases, is_open, |writes| Request::Challenge { at, seed, writes })?
        {
            let mut witnesses =
                if let Reply::Witnesses(witnesses) = reply { witnesses } else { Vec::new() }
                    .into_iter();
            for place in held {
                match witnesses.next().flatten() {
                    Some(witness) => cases[place].witnesses.push((n, witness)),
                    None => cases[place].fail("a database has no masks for its write"),
                }
            }
        }
        Ok(())
    }

    fn judge_facts(&self, cases: &mut [Case], visits: &[usize]) {
        let mut made: HashMap<(usize, u8), usize> = HashMap::new();
        for case in cases {
            let Some(facts) = case
                .facts()
                .filter(|facts| case.witnesses.iter().all(|(_, other)| other.facts == *facts))
            else {
                case.fail("its databases disagree on its table, absences, size or author");
                continue;
            };
            let layout = self.catalog.table(facts.table.into()).ok().map(|(spec, _)| &spec.layout);
            if !layout.is_some_and(|layout| {
                facts.absent.len() <= layout.dropouts
                    && layout.writers(facts.absent) == case.receipt.holders
            }) {
                case.fail("its write is not on exactly the databases that must have it");
            }
            let made = made.entry((case.place, facts.table)).or_default();
            *made = made.saturating_add(facts.submodels);
            if *made > visits.get(usize::from(facts.table)).copied().unwrap_or(0) {
                case.fail("it writes to more submodels than it may visit");
            }
        }
    }

    fn judge_tags(&self, cases: &mut [Case]) -> Result<(), Error> {
        let mut alike: BTreeMap<(u8, DatabaseSet), Vec<&mut Case>> = BTreeMap::new();
        for case in cases.iter_mut().filter(|case| case.fault.is_none()) {
            if let Some(facts) = case.facts() {
                alike.entry((facts.table, facts.absent)).or_default().push(case);
            }
        }
        for ((table, absent), cases) in alike {
            let (spec, algebra) = self.catalog.table(table.into())?;
            let sizes: Vec<usize> =
                (0..self.catalog.databases()).map(|n| spec.mask_bytes(n, absent)).collect();
            let mut open = Vec::new();
            for case in cases {
                let mut tags = vec![Symbols::default(); sizes.len()];
                for (n, witness) in &case.witnesses {
                    tags[*n] = witness.tags[..].into();
                }
                case.suspect = (0..sizes.len()).find(|&n| {
                    tags[n].bytes().len() != sizes[n] || !algebra.all_valid(tags[n].bytes())
                });
                match case.suspect {
                    Some(_) => case.fail(MALFORMED),
                    None => open.push((case, tags)),
                }
            }
            let passing = |open: &[(&mut Case, Vec<Symbols>)], ignored: DatabaseSet| -> Vec<bool> {
                let checks = spec.checks();
                let pieces = open.iter().flat_map(|(_, tags)| {
                    (0..checks).map(move |check| {
                        tags.iter().map(|tags| tags.piece(check, checks)).collect()
                    })
                });
                algebra
                    .tags_pass(absent, ignored, &pieces.collect::<Vec<_>>())
                    .chunks(checks)
                    .map(|passed| !passed.contains(&false))
                    .collect()
            };
            let mut passed = passing(&open, DatabaseSet::EMPTY).into_iter();
            open.retain(|_| passed.next() == Some(false));
            for n in
                spec.layout.writers(absent).iter().filter(|_| !open.is_empty()).collect::<Vec<_>>()
            {
                let passed = passing(&open, [n].into_iter().collect());
                for ((case, _), passes) in open.iter_mut().zip(passed) {
                    case.fail(MALFORMED);
                    case.suspect = case.suspect.or(passes.then_some(n));
                }
            }
        }
        Ok(())
    }
}
