//! Setting up and committing.
//!
//! One write that a database misses or repeats turns every submodel to garbage, so all must agree
//! on each step's set of writes. They do so by Paxos, with the databases as acceptors: a set is
//! decided once a majority has durably accepted it. A coordinator therefore needs no disk of its
//! own, and of two coordinators only the later can decide anything.

mod attendance;
pub(crate) mod control_link;
mod relay;
mod screen;

use std::collections::HashSet;
use std::sync::{Arc, Mutex, PoisonError};

use pruw_field::{Noise, NoiseSource};
use pruw_plan::DatabaseSet;
pub use screen::Rejection;

use crate::coordinator::control_link::{ControlLink, Furthest, Roll};
use crate::wire::request::{Decision, Epoch, ModelStep, Reply, Request};
use crate::{Catalog, Error, Failure, Id, Link, Message, Receipt, Refusal, Shares, Symbols};

/// The state that users read from and write to until the next commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Turn {
    /// The number of commits so far.
    pub step: u64,
    /// The databases to leave out.
    pub absent: DatabaseSet,
    /// Whether writes come with masks, for [`Coordinator::screen`]. It is off unless set.
    pub verifies: bool,
}

impl Turn {
    /// The turn at `step`, without the `absent`.
    pub fn new(step: u64, absent: DatabaseSet) -> Self {
        Self { step, absent, verifies: false }
    }
}

/// The one party that sets up a model and commits writes to it.
pub struct Coordinator {
    control: ControlLink,
    catalog: Arc<Catalog>,
    epoch: Epoch,
    step: u64,
    /// The step that each database is known to have reached.
    reached: Vec<u64>,
    /// The databases that are not at `step`, or did not say so.
    failures: Vec<(usize, Failure)>,
    /// The last decision, which perhaps no database has heard to be decided.
    last: Option<Decision>,
    note: Vec<u8>,
    /// Why a proposal's fate is unknown. No other may follow it in this epoch.
    undecided: Option<Vec<(usize, Failure)>>,
    /// The writes of this step that passed their screening.
    screened: HashSet<Id>,
    /// Whether databases may have summed this step's writes, and so will sum no others in it.
    has_summed: bool,
    liars: Mutex<DatabaseSet>,
}

impl Coordinator {
    /// Installs `shares` on databases that hold no model. All must be present.
    pub fn create(
        link: Arc<dyn Link>,
        catalog: Arc<Catalog>,
        shares: Shares,
        note: Vec<u8>,
    ) -> Result<Self, Error> {
        if link.databases() != catalog.databases() || shares.0.len() != catalog.databases() {
            return Err(Error::Manifest("it is for another number of databases"));
        }
        let control = ControlLink::new(link);
        // Look first: a claim would depose the coordinator of a running job.
        let epoch = next_epoch(&vacant(control.roll(&Request::Status))?)?;
        vacant(control.roll(&Request::Claim { epoch }))?;

        let mut coordinator = Self::new(control, catalog, epoch, 0, Vec::new());
        coordinator.install(shares.0.into_iter().enumerate())?;
        coordinator.commit(Vec::new(), note)?;
        Ok(coordinator)
    }

    /// Takes over the model that the databases hold. Finishes a commit that an earlier coordinator
    /// may have decided, and drops the writes that it left staged.
    pub fn open(link: Arc<dyn Link>) -> Result<Self, Error> {
        let control = ControlLink::new(link);
        let roll = control.roll(&Request::Status);
        let catalog = control.catalog(&roll)?;
        let epoch = next_epoch(&roll)?;
        let mut roll = control.roll(&Request::Claim { epoch });
        roll.keep_holders_of(catalog.id);
        if roll.statuses.len() <= catalog.databases() / 2 {
            return Err(Error::Absent { allowed: catalog.dropouts(), failures: roll.failures });
        }

        let Furthest { step, note, accepted } = roll.furthest();
        if step == 0 && accepted.is_none() {
            return Err(Error::Empty);
        }
        let mut coordinator = Self::new(control, catalog, epoch, step, note);
        coordinator.catch_up(roll);
        if let Some(decision) = accepted {
            coordinator.decide(decision)?;
        }
        coordinator.abandon()?;
        Ok(coordinator)
    }

    fn new(
        control: ControlLink,
        catalog: Arc<Catalog>,
        epoch: Epoch,
        step: u64,
        note: Vec<u8>,
    ) -> Self {
        let reached = vec![0; catalog.databases()];
        Self {
            control,
            catalog,
            epoch,
            step,
            reached,
            failures: vec![],
            last: None,
            note,
            undecided: None,
            screened: HashSet::new(),
            has_summed: false,
            liars: Mutex::default(),
        }
    }

    /// What the databases hold.
    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    /// The note of the last commit.
    pub fn note(&self) -> &[u8] {
        &self.note
    }

    /// Bytes between this coordinator and the databases so far.
    pub fn bytes(&self) -> u64 {
        self.control.bytes()
    }

    /// The present turn, without the databases that missed the last commit or roll call.
    pub fn turn(&self) -> Result<Turn, Error> {
        let allowed = self.catalog.dropouts();
        if self.failures.len() > allowed {
            return Err(Error::Absent { allowed, failures: self.failures.clone() });
        }
        Ok(Turn::new(self.step, self.absent()))
    }

    /// The databases that missed the last commit or roll call, and why.
    pub fn absences(&self) -> &[(usize, Failure)] {
        &self.failures
    }

    /// The databases whose wrong shards it has corrected.
    pub fn liars(&self) -> DatabaseSet {
        *self.liars.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Asks who is present, brings those who are behind up to date, and gives the turn. Writes
    /// that were summed and not followed by a step are given up.
    pub fn roll_call(&mut self) -> Result<Turn, Error> {
        self.check_decided()?;
        let mut roll = self.control.roll(&Request::Status);
        roll.keep_holders_of(self.catalog.id);
        if roll.statuses.iter().any(|(_, status)| status.step > self.step) {
            return Err(Error::Superseded);
        }
        self.catch_up(roll);
        if self.has_summed {
            self.turn()?;
            self.abandon()?;
        }
        self.turn()
    }

    /// Applies `writes` on all their databases or on none, and stores the public `note` with them.
    /// A database that is away applies them when it returns. In the relay scheme this is for scratch
    /// tables only: see [`Coordinator::sums`].
    ///
    /// If a database says that it lacks one, the error is [`Error::Unstaged`] with those in order,
    /// and the others can still be committed.
    pub fn commit(&mut self, writes: Vec<Receipt>, note: Vec<u8>) -> Result<(), Error> {
        self.check_decided()?;
        self.check_staged(&writes)?;
        self.decide(Decision { writes, note })
    }

    /// A majority would accept a list with a write that a few lack, and those would be stuck.
    fn check_staged(&self, writes: &[Receipt]) -> Result<(), Error> {
        let mut seen = HashSet::new();
        let mut missing: Vec<Id> =
            writes.iter().map(|receipt| receipt.write).filter(|&id| !seen.insert(id)).collect();
        let mut batches = Vec::new();
        for n in self.present().iter() {
            let held = writes.iter().filter(|receipt| {
                receipt.holders.contains(n) && !self.screened.contains(&receipt.write)
            });
            let writes: Vec<Id> = held.map(|receipt| receipt.write).collect();
            if !writes.is_empty() {
                batches.push((
                    n,
                    vec![Message::bare(&Request::Check { at: self.at(self.step), writes })],
                ));
            }
        }
        // One that does not answer, or is of version 0.1.0, has the user's word.
        for (_, replies) in self.control.call(batches) {
            if let Ok(Some((Reply::Missing(lacked), _))) = replies.map(|mut all| all.pop()) {
                missing.extend(lacked.into_iter().filter(|id| seen.contains(id)));
            }
        }
        missing.sort_unstable();
        missing.dedup();
        if missing.is_empty() { Ok(()) } else { Err(Error::Unstaged(missing)) }
    }

    fn decide(&mut self, decision: Decision) -> Result<(), Error> {
        let at = self.at(self.step);
        let proposal = Request::Propose { at, epoch: self.epoch, decision: decision.clone() };
        let (accepted, mut failures) = self.control.ask(self.present(), &proposal);
        if accepted.len() <= self.catalog.databases() / 2 {
            failures.extend(self.failures.iter().cloned());
            self.undecided = Some(failures);
            return self.check_decided();
        }

        self.note.clone_from(&decision.note);
        self.last = Some(decision.clone());
        self.step += 1;
        self.screened.clear();
        self.has_summed = false;
        let commit = Request::Commit { at, decision, settled: self.settled() };
        let (applied, missed) =
            self.control.ask(accepted.iter().map(|reply| reply.0).collect(), &commit);
        for (n, ..) in applied {
            self.reached[n] = self.step;
        }
        self.failures.extend(failures.into_iter().chain(missed));
        Ok(())
    }

    /// Drops all staged writes, and so empties the scratch tables.
    pub fn abandon(&mut self) -> Result<(), Error> {
        self.commit(Vec::new(), self.note.clone())
    }

    /// Every database's shard; those of absent or wrong databases are rebuilt from the others.
    pub fn shares(&self) -> Result<Shares, Error> {
        let (mut shares, absent) = self.fetch()?;
        for n in absent.iter() {
            shares.0[n] = shares.rebuild(&self.catalog, absent, n);
        }
        Ok(shares)
    }

    /// Reads every lasting table whole. This is how a model is evaluated and exported.
    pub fn tables(&self) -> Result<Vec<Vec<i32>>, Error> {
        let (shares, absent) = self.fetch()?;
        Ok(shares.tables(&self.catalog, absent))
    }

    /// The shards that can be had, and why each of the others cannot.
    pub(crate) fn fetch_available(&self) -> (Shares, Vec<(usize, Failure)>) {
        let (shares, mut failures) = self.control.fetch(&self.catalog, self.step, self.present());
        failures.extend(self.failures.iter().cloned());
        (shares, failures)
    }

    /// The shards, checked against each other, and the set of those that are absent or wrong.
    fn fetch(&self) -> Result<(Shares, DatabaseSet), Error> {
        let (shares, failures) = self.fetch_available();
        let allowed = self.catalog.dropouts();
        if failures.len() > allowed {
            return Err(Error::Absent { allowed, failures });
        }
        let absent: DatabaseSet = failures.iter().map(|(n, _)| *n).collect();
        let wrong = shares.wrong(&self.catalog, absent, self.catalog.liars())?;
        let mut liars = self.liars.lock().unwrap_or_else(PoisonError::into_inner);
        *liars = liars.union(wrong);
        Ok((shares, absent.union(wrong)))
    }

    pub(crate) fn install(
        &mut self,
        shards: impl Iterator<Item = (usize, Arc<Symbols>)>,
    ) -> Result<(), Error> {
        let batch = |(database, shard)| {
            let manifest = self.catalog.manifest().clone();
            let head = Request::Install { epoch: self.epoch, database, step: self.step, manifest };
            (database, vec![Message::new(&head, shard)])
        };
        let outcomes = self.control.call(shards.map(batch).collect()).into_iter();
        let failures: Vec<_> =
            outcomes.filter_map(|(n, replies)| Some((n, replies.err()?))).collect();
        if failures.is_empty() { Ok(()) } else { Err(Error::Absent { allowed: 0, failures }) }
    }

    fn check_decided(&self) -> Result<(), Error> {
        let Some(failures) = &self.undecided else { return Ok(()) };
        let deposed = failures.iter().any(|(_, f)| *f == Failure::Refused(Refusal::Superseded));
        Err(if deposed { Error::Superseded } else { Error::Undecided(failures.clone()) })
    }

    fn settled(&self) -> u64 {
        self.reached.iter().copied().min().unwrap_or(0)
    }

    fn at(&self, step: u64) -> ModelStep {
        ModelStep { model: self.catalog.id, step }
    }

    fn absent(&self) -> DatabaseSet {
        self.failures.iter().map(|(n, _)| *n).collect()
    }

    fn present(&self) -> DatabaseSet {
        (0..self.catalog.databases()).collect::<DatabaseSet>().without(self.absent())
    }
}

/// The `roll`, if all databases are there and none holds a model.
fn vacant(roll: Roll) -> Result<Roll, Error> {
    let begun = roll.statuses.iter().filter(|(_, status)| status.has_begun());
    let holders: DatabaseSet = begun.map(|(n, _)| *n).collect();
    match holders.len() {
        0 if roll.failures.is_empty() => Ok(roll),
        0 => Err(Error::Absent { allowed: 0, failures: roll.failures }),
        count if 2 * count < roll.statuses.len() => Err(Error::PartlyOccupied(holders)),
        _ => Err(Error::Occupied),
    }
}

fn next_epoch(roll: &Roll) -> Result<Epoch, Error> {
    let highest = roll.statuses.iter().map(|(_, status)| status.promised.count).max().unwrap_or(0);
    let owner = Id::random(&mut Noise::new(NoiseSource::System)?);
    Ok(Epoch { count: highest.saturating_add(1), owner })
}
