//! Setting up and committing.
//!
//! One write that a database misses or repeats turns every submodel to garbage, so all must agree
//! on each step's set of writes. They do so by Paxos, with the databases as acceptors: a set is
//! decided once a majority has durably accepted it. A coordinator therefore needs no disk of its
//! own, and of two coordinators only the later can decide anything.

use std::sync::Arc;

use pruw_field::{Noise, NoiseSource};
use pruw_plan::DatabaseSet;

use crate::client::check_values;
use crate::control::{Control, Roll};
use crate::request::{At, Decision, Epoch, Reply, Request};
use crate::{Catalog, Error, Failure, Id, Link, Message, Receipt, Refusal, Symbols};

/// Decisions per batch when a database catches up.
const CATCH_UP_STEPS: u64 = 64;

/// The state that users read from and write to until the next commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Turn {
    /// The number of commits so far.
    pub step: u64,
    /// The databases to leave out.
    pub absent: DatabaseSet,
}

impl Turn {
    /// The turn at `step`, without the `absent`.
    pub fn new(step: u64, absent: DatabaseSet) -> Self {
        Self { step, absent }
    }
}

/// Every database's shard. Whoever holds them all can read the model.
#[derive(Clone, Debug)]
pub struct Shares(pub Vec<Arc<Symbols>>);

impl Shares {
    /// Shares out the lasting tables of `catalog`, each given as its submodels end to end.
    pub fn of(catalog: &Catalog, tables: &[Vec<i32>], noise: NoiseSource) -> Result<Self, Error> {
        if tables.len() != catalog.lasting().count() {
            return Err(Error::Length { expected: catalog.lasting().count(), found: tables.len() });
        }
        let mut noise = Noise::new(noise)?;
        let mut buffers: Vec<Symbols> =
            (0..catalog.databases()).map(|n| Symbols::zeroed(catalog.shard_bytes(n))).collect();
        for ((table, scheme), values) in catalog.lasting().zip(tables) {
            let spec = &catalog.manifest().tables[table];
            check_values(spec, values, spec.submodels * spec.layout.len)?;
            let mut shards: Vec<&mut [u8]> = (buffers.iter_mut().enumerate())
                .map(|(n, buffer)| &mut buffer.bytes_mut()[catalog.span(table, n)])
                .collect();
            scheme.store(values, &mut shards, &mut noise);
        }
        Ok(Self(buffers.into_iter().map(Arc::new).collect()))
    }

    /// Every database's shard of `table`; those of the `absent` are empty.
    pub(crate) fn of_table(
        &self,
        catalog: &Catalog,
        table: usize,
        absent: DatabaseSet,
    ) -> Vec<&[u8]> {
        let shards = self.0.iter().enumerate();
        let part = |n| if absent.contains(n) { 0..0 } else { catalog.span(table, n) };
        shards.map(|(n, shard)| &shard.bytes()[part(n)]).collect()
    }
}

/// The one party that sets up a model and commits writes to it.
pub struct Coordinator {
    control: Control,
    catalog: Arc<Catalog>,
    epoch: Epoch,
    step: u64,
    /// The step that each database is known to have reached.
    reached: Vec<u64>,
    /// The databases that are not at `step`, or did not say so.
    pub(crate) failures: Vec<(usize, Failure)>,
    /// The last decision, which perhaps no database has heard to be decided.
    last: Option<Decision>,
    note: Vec<u8>,
    /// Why a proposal's fate is unknown. No other may follow it in this epoch.
    undecided: Option<Vec<(usize, Failure)>>,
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
        let control = Control::new(link);
        let vacant = |roll: Roll| match roll.latest() {
            Some(_) => Err(Error::Occupied),
            None if roll.failures.is_empty() => Ok(roll),
            None => Err(Error::Absent { allowed: 0, failures: roll.failures }),
        };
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
        let control = Control::new(link);
        let roll = control.roll(&Request::Status);
        let catalog = control.catalog(&roll)?;
        let epoch = next_epoch(&roll)?;
        let mut roll = control.roll(&Request::Claim { epoch });
        roll.keep_holders_of(catalog.id);
        if roll.statuses.len() <= catalog.databases() / 2 {
            return Err(Error::Absent { allowed: catalog.dropouts(), failures: roll.failures });
        }

        let step = roll.statuses.iter().map(|(_, status)| status.step).max().unwrap_or(0);
        let newest = || roll.statuses.iter().map(|(_, status)| status).filter(|s| s.step == step);
        let note = newest().map(|status| status.note.clone()).max().unwrap_or_default();
        let accepted = newest().filter_map(|s| s.accepted.clone()).max_by_key(|(epoch, _)| *epoch);
        if step == 0 && accepted.is_none() {
            return Err(Error::Empty);
        }
        let mut coordinator = Self::new(control, catalog, epoch, step, note);
        coordinator.catch_up(roll);
        if let Some((_, decision)) = accepted {
            coordinator.commit(decision.writes, decision.note)?;
        }
        coordinator.abandon()?;
        Ok(coordinator)
    }

    fn new(
        control: Control,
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
        Ok(Turn { step: self.step, absent: self.absent() })
    }

    /// Asks who is present, brings those who are behind up to date, and gives the turn.
    pub fn roll_call(&mut self) -> Result<Turn, Error> {
        self.check_decided()?;
        let mut roll = self.control.roll(&Request::Status);
        roll.keep_holders_of(self.catalog.id);
        if roll.statuses.iter().any(|(_, status)| status.step > self.step) {
            return Err(Error::Superseded);
        }
        self.catch_up(roll);
        self.turn()
    }

    /// Applies `writes` on all their databases or on none, and stores the public `note` with them.
    /// A database that is away applies them when it returns.
    pub fn commit(&mut self, writes: Vec<Receipt>, note: Vec<u8>) -> Result<(), Error> {
        self.check_decided()?;
        let (at, decision) = (self.at(self.step), Decision { writes, note });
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
        let commit = Request::Commit { at, decision, settled: self.settled() };
        let (applied, missed) =
            self.control.ask(accepted.iter().map(|reply| reply.0).collect(), &commit);
        applied.iter().for_each(|reply| self.reached[reply.0] = self.step);
        self.failures.extend(failures.into_iter().chain(missed));
        Ok(())
    }

    /// Drops all staged writes, and so empties the scratch tables.
    pub fn abandon(&mut self) -> Result<(), Error> {
        self.commit(Vec::new(), self.note.clone())
    }

    /// Every database's shard; those of absent databases are rebuilt from the others.
    pub fn shares(&self) -> Result<Shares, Error> {
        let (mut shares, absent) = self.fetch()?;
        for n in absent.iter() {
            shares.0[n] = self.rebuild(&shares, absent, n);
        }
        Ok(shares)
    }

    /// Reads every lasting table whole. This is how a model is evaluated and exported.
    pub fn tables(&self) -> Result<Vec<Vec<i32>>, Error> {
        let (shares, absent) = self.fetch()?;
        let tables = self.catalog.lasting();
        Ok(tables
            .map(|(t, s)| s.recover(&shares.of_table(&self.catalog, t, absent), absent))
            .collect())
    }

    /// The shards that can be had, and why each of the others cannot.
    pub(crate) fn fetch_available(&self) -> (Shares, Vec<(usize, Failure)>) {
        let (shares, mut failures) = self.control.fetch(&self.catalog, self.step, self.present());
        failures.extend(self.failures.iter().cloned());
        (shares, failures)
    }

    /// The shards of all but as many databases as may be absent, and the set of those.
    fn fetch(&self) -> Result<(Shares, DatabaseSet), Error> {
        let (shares, failures) = self.fetch_available();
        let allowed = self.catalog.dropouts();
        if failures.len() > allowed {
            return Err(Error::Absent { allowed, failures });
        }
        Ok((shares, failures.iter().map(|(n, _)| *n).collect()))
    }

    pub(crate) fn rebuild(&self, shares: &Shares, absent: DatabaseSet, n: usize) -> Arc<Symbols> {
        let mut buffer = Symbols::zeroed(self.catalog.shard_bytes(n));
        for (table, scheme) in self.catalog.lasting() {
            let shard = &mut buffer.bytes_mut()[self.catalog.span(table, n)];
            scheme.rebuild(n, shard, &shares.of_table(&self.catalog, table, absent), absent);
        }
        buffer.into()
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

    fn catch_up(&mut self, roll: Roll) {
        self.failures = roll.failures;
        roll.statuses.iter().for_each(|(n, status)| self.reached[*n] = status.step);
        if let Some(decision) = self.last.clone() {
            let just_behind = self.present().iter().filter(|&n| self.reached[n] + 1 == self.step);
            let commit = Request::Commit { at: self.at(self.step - 1), decision, settled: 0 };
            let (applied, _) = self.control.ask(just_behind.collect(), &commit);
            applied.iter().for_each(|reply| self.reached[reply.0] = self.step);
        }
        let ahead: Vec<usize> =
            self.present().iter().filter(|&n| self.reached[n] == self.step).collect();
        for (n, _) in roll.statuses {
            while self.reached[n] < self.step {
                if let Err(cause) = self.send_missed(n, &ahead) {
                    self.failures.push((n, cause));
                    break;
                }
            }
        }
    }

    /// Passes `database` the next decisions that it missed, from a database that is `ahead`.
    fn send_missed(&mut self, database: usize, ahead: &[usize]) -> Result<(), Failure> {
        let steps = self.reached[database]..self.step.min(self.reached[database] + CATCH_UP_STEPS);
        let recalls: Vec<Message> = steps
            .clone()
            .map(|step| Message::bare(&Request::Recall { at: self.at(step) }))
            .collect();
        let recalled = ahead.iter().find_map(|&n| self.control.call_one(n, recalls.clone()).ok());
        let stale = Refusal::Stale { asked: self.step, at: steps.start };
        let commit = |(step, (reply, _))| match reply {
            Reply::Decision(decision) => {
                Ok(Message::bare(&Request::Commit { at: self.at(step), decision, settled: 0 }))
            }
            _ => Err(Failure::BadReply),
        };
        let commits =
            steps.clone().zip(recalled.ok_or(stale)?).map(commit).collect::<Result<_, _>>()?;
        self.control.call_one(database, commits)?;
        self.reached[database] = steps.end;
        Ok(())
    }

    fn check_decided(&self) -> Result<(), Error> {
        let Some(failures) = &self.undecided else { return Ok(()) };
        let deposed = failures.iter().any(|(_, f)| *f == Failure::Refused(Refusal::Superseded));
        Err(if deposed { Error::Superseded } else { Error::Undecided(failures.clone()) })
    }

    fn settled(&self) -> u64 {
        self.reached.iter().copied().min().unwrap_or(0)
    }

    fn at(&self, step: u64) -> At {
        At { model: self.catalog.id, step }
    }

    fn absent(&self) -> DatabaseSet {
        self.failures.iter().map(|(n, _)| *n).collect()
    }

    fn present(&self) -> DatabaseSet {
        (0..self.catalog.databases()).collect::<DatabaseSet>().without(self.absent())
    }
}

fn next_epoch(roll: &Roll) -> Result<Epoch, Error> {
    let highest = roll.statuses.iter().map(|(_, status)| status.promised.count).max().unwrap_or(0);
    let owner = Id::random(&mut Noise::new(NoiseSource::System)?);
    Ok(Epoch { count: highest.saturating_add(1), owner })
}
