//! Looking at a stored model from outside, checking it and mending it.

use std::sync::Arc;

use pruw_plan::DatabaseSet;
use pruw_plan::Section;
use pruw_protocol::{Catalog, Error, Failure, Failures, Link, Refusal, Shares, Veil, set_of};

use super::agreement::Agreement;
use super::control_link::ControlLink;
use super::evidence::Furthest;
use super::fetching;

/// How often a reading starts again because a running coordinator has committed meanwhile.
const MOST_READINGS: usize = 100;

/// What the databases hold. Looking changes nothing, and disturbs no coordinator.
pub struct Survey {
    link: Arc<dyn Link>,
    control: ControlLink,
    catalog: Arc<Catalog>,
    furthest: Furthest,
    /// The databases at the furthest step, and why each of the others is not.
    current: DatabaseSet,
    failures: Failures,
    /// Whether a checked model is read only if enough shards are to spare to notice lies.
    pub insists_on_checks: bool,
}

impl Survey {
    /// Asks every database for its status.
    pub fn of(link: Arc<dyn Link>) -> Result<Self, Error> {
        let control = ControlLink::new(link.clone());
        let mut attendance = control.full_attendance();
        let catalog = control.catalog(&attendance)?;
        attendance.keep_holders_of(catalog.id());
        let furthest = control.furthest(&attendance, &catalog);
        let mut current = DatabaseSet::EMPTY;
        for (n, status) in attendance.statuses {
            if status.step == furthest.step {
                current.insert(n);
            } else {
                attendance
                    .failures
                    .push((n, Refusal::Stale { asked: furthest.step, at: status.step }.into()));
            }
        }
        attendance.failures.sort_by_key(|(n, _)| *n);
        Ok(Self {
            link,
            control,
            catalog,
            furthest,
            current,
            failures: attendance.failures,
            insists_on_checks: false,
        })
    }

    /// The model's description.
    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    /// The note of the last commit that a database has applied.
    pub fn note(&self) -> &[u8] {
        &self.furthest.note
    }

    /// The note that a coordinator would have after taking over, which may finish a commit.
    pub fn next_note(&self) -> &[u8] {
        self.furthest.accepted.as_ref().map_or(self.note(), |decision| &decision.note)
    }

    /// The bytes that it has exchanged with the databases.
    pub fn bytes(&self) -> u64 {
        self.control.bytes()
    }

    /// Fails if most databases hold another model or none, which makes this one a leftover or lost.
    pub fn check_is_held(&self) -> Result<(), Error> {
        let mut gone = self.failures.clone();
        gone.retain(|(_, cause)| cause.lacks_model());
        if 2 * gone.len() >= self.catalog.databases() {
            return Err(Error::Lost { survivable: self.catalog.losses_survived(), failures: gone });
        }
        check_enough(&self.catalog, &gone)
    }

    /// Reads every lasting table whole, from as few shards as the code needs. It reveals the model
    /// to whoever runs it. If the model moves on meanwhile, the survey follows.
    pub fn tables(&mut self) -> Result<Vec<Vec<i32>>, Error> {
        for _ in 0..MOST_READINGS {
            let error = match self.tables_at_furthest() {
                Ok(tables) => return Ok(tables),
                Err(error) => error,
            };
            let now = Self::of(self.link.clone())?;
            if now.catalog.id() != self.catalog.id()
                || (now.furthest.step, now.current) == (self.furthest.step, self.current)
            {
                return Err(error);
            }
            *self = Self { insists_on_checks: self.insists_on_checks, ..now };
        }
        Err(Error::Moving)
    }

    fn tables_at_furthest(&self) -> Result<Vec<Vec<i32>>, Error> {
        let (shares, failures) = self.fetch();
        check_enough(&self.catalog, &failures)?;
        let absent = set_of(&failures);
        let lasting =
            self.catalog.lasting().map(|(table, _)| &self.catalog.manifest().tables[table].layout);
        let is_short = |section: &Section| {
            section.code.checked
                && section.databases.intersection(absent).len() + section.code.spare_answers()
                    > section.code.spare_holders()
        };
        if self.insists_on_checks
            && !absent.is_empty()
            && lasting.flat_map(|layout| &layout.sections).any(is_short)
        {
            return Err(Error::NoSpareShards(failures));
        }
        let wrong = shares.wrong(&self.catalog, absent, self.catalog.liars())?;
        if !wrong.is_empty() {
            tracing::warn!("database {wrong} gave a wrong shard, which was corrected");
        }
        Ok(shares.tables(&self.catalog, absent.union(wrong)))
    }

    fn fetch(&self) -> (Shares, Failures) {
        let (shares, mut failures) =
            fetching::shards_of(&self.control, &self.catalog, self.furthest.step, self.current);
        failures.extend(self.failures.iter().cloned());
        (shares, failures)
    }
}

/// What [`verify`] found.
#[derive(Debug)]
#[non_exhaustive]
pub struct Verdict {
    /// The step that was checked.
    pub step: u64,
    /// The databases that could not be checked, and why.
    pub unchecked: Vec<(usize, Failure)>,
    /// Whether all other shards are shares of one model.
    pub consistent: bool,
    /// If not: each database without which the rest would agree.
    pub suspects: DatabaseSet,
}

/// Fetches all shards and checks that they agree. It changes nothing, but reveals the model to
/// whoever runs it.
pub fn verify(link: Arc<dyn Link>) -> Result<Verdict, Error> {
    let survey = Survey::of(link)?;
    let (shares, unchecked) = survey.fetch();
    let catalog = &survey.catalog;
    let absent = set_of(&unchecked);
    let consistent = shares.agree(catalog, absent);
    let explains =
        |&n: &usize| !consistent && shares.agree(catalog, absent.iter().chain([n]).collect());
    let liars = shares.wrong(catalog, absent, catalog.liars());
    let suspects =
        liars.unwrap_or_else(|_| survey.current.without(absent).iter().filter(explains).collect());
    Ok(Verdict { step: survey.furthest.step, unchecked, consistent, suspects })
}

/// Rebuilds the shard of every database that is up, but empty, wrong or too far behind, and
/// returns their set. It takes over from any running coordinator, and reveals the model to whoever
/// runs it. A shard of another model is never overwritten.
pub fn repair(link: Arc<dyn Link>) -> Result<DatabaseSet, Error> {
    Survey::of(link.clone())?.check_is_held()?;
    let mut agreement = Agreement::open(link, Veil::Off)?;
    let catalog = agreement.catalog.clone();
    let is_mendable =
        |cause: &Failure| cause.lacks_shard() && *cause != Failure::Refused(Refusal::OtherPlan);
    let mendable = agreement.absences().iter().filter(|(_, cause)| is_mendable(cause));
    let mendable: DatabaseSet = mendable.map(|(n, _)| *n).collect();

    let (shares, failures) = fetching::available_shards(&agreement);
    check_enough(&catalog, &failures)?;
    let absent = set_of(&failures);
    // One wrong shard is found wherever two are to spare, whatever the plan says of liars.
    let wrong = shares.wrong(&catalog, absent, catalog.liars().max(1))?;
    let mendable = mendable.union(wrong);
    let out_of_reach = absent.without(mendable);
    let absent = absent.union(wrong);
    agreement.install(mendable.iter().map(|n| (n, shares.rebuild(&catalog, absent, n))))?;
    agreement.pass_keys_to(mendable, out_of_reach)?;
    Ok(mendable)
}

/// Fails unless every section can be decoded without the databases that have `failures`.
fn check_enough(catalog: &Catalog, failures: &[(usize, Failure)]) -> Result<(), Error> {
    let without_shard: Failures =
        failures.iter().filter(|(_, cause)| cause.lacks_shard()).cloned().collect();
    let sections =
        catalog.lasting().flat_map(|(table, _)| &catalog.manifest().tables[table].layout.sections);
    for section in sections {
        let spare = section.code.spare_holders();
        let is_short = |failures| section.databases.intersection(set_of(failures)).len() > spare;
        if is_short(&without_shard) {
            return Err(Error::Lost {
                survivable: catalog.losses_survived(),
                failures: without_shard,
            });
        }
        if is_short(failures) {
            return Err(Error::Absent { allowed: spare, failures: failures.into() });
        }
    }
    Ok(())
}
