//! Getting all databases to agree on each step's writes.
//!
//! One write that a database misses or repeats turns every submodel to garbage. So the parties agree
//! by Paxos, with the databases as acceptors: a list of writes is decided once a majority has durably
//! accepted it. A coordinator therefore needs no disk of its own, and of two coordinators only the
//! later can decide anything.

use std::sync::Arc;

use pruw_plan::DatabaseSet;

use super::attendance::Attendance;
use super::control_link::ControlLink;
use super::roll::{Furthest, Roll};
use crate::error::{Failures, set_of};
use crate::wire::control::{Commit, ControlRequest, Decision, Epoch, Install, Propose};
use crate::wire::ids::ModelStep;
use crate::wire::request::Request;
use crate::{Catalog, Error, Failure, Link, Message, Refusal, Shares, Symbols};

pub(crate) struct Agreement {
    pub(crate) link: ControlLink,
    pub(crate) catalog: Arc<Catalog>,
    pub(super) epoch: Epoch,
    step: u64,
    attendance: Attendance,
    /// The last decision. Perhaps no database has heard yet that it was decided.
    last: Option<Decision>,
    note: Vec<u8>,
    /// Why a proposal's fate is unknown. No other may follow it in this epoch.
    undecided: Option<Failures>,
    /// Whether databases may have summed this step's writes, and so will sum no others in it.
    pub(super) has_summed: bool,
}

impl Agreement {
    pub(super) fn create(
        link: Arc<dyn Link>,
        catalog: Arc<Catalog>,
        shares: Shares,
        note: Vec<u8>,
    ) -> Result<Self, Error> {
        if link.databases() != catalog.databases() || shares.0.len() != catalog.databases() {
            return Err(Error::Manifest("it is for another number of databases"));
        }
        let link = ControlLink::new(link);
        // Look before claiming, since a claim would depose the coordinator of a running job.
        let roll = link.roll(&Request::Status);
        roll.check_vacant()?;
        let epoch = roll.next_epoch()?;
        link.roll(&ControlRequest::Claim(epoch)).check_vacant()?;

        let mut agreement = Self::new(link, catalog, epoch, 0, Vec::new());
        agreement.install(shares.0.into_iter().enumerate())?;
        agreement.decide(Decision { writes: Vec::new(), note })?;
        Ok(agreement)
    }

    pub(crate) fn open(link: Arc<dyn Link>) -> Result<Self, Error> {
        let link = ControlLink::new(link);
        let roll = link.roll(&Request::Status);
        let catalog = link.catalog(&roll)?;
        let epoch = roll.next_epoch()?;
        let mut roll = link.roll(&ControlRequest::Claim(epoch));
        roll.keep_holders_of(catalog.id);
        if roll.statuses.len() <= catalog.databases() / 2 {
            return Err(Error::Absent { allowed: catalog.dropouts(), failures: roll.failures });
        }

        let Furthest { step, note, accepted } = roll.furthest();
        if step == 0 && accepted.is_none() {
            return Err(Error::Empty);
        }
        let mut agreement = Self::new(link, catalog, epoch, step, note);
        agreement.catch_up(roll);
        // A majority may have accepted this proposal, so it must be the one that is decided.
        if let Some(decision) = accepted {
            agreement.decide(decision)?;
        }
        agreement.abandon()?;
        Ok(agreement)
    }

    fn new(
        link: ControlLink,
        catalog: Arc<Catalog>,
        epoch: Epoch,
        step: u64,
        note: Vec<u8>,
    ) -> Self {
        Self {
            attendance: Attendance::new(catalog.databases()),
            link,
            catalog,
            epoch,
            step,
            last: None,
            note,
            undecided: None,
            has_summed: false,
        }
    }

    /// The model and its present step.
    pub(crate) fn at(&self) -> ModelStep {
        ModelStep { model: self.catalog.id, step: self.step }
    }

    pub(super) fn note(&self) -> &[u8] {
        &self.note
    }

    pub(crate) fn absences(&self) -> &[(usize, Failure)] {
        &self.attendance.failures
    }

    pub(super) fn present(&self) -> DatabaseSet {
        self.attendance.present()
    }

    /// Counts these databases as absent until the next roll call.
    pub(super) fn mark_absent(&mut self, failures: Failures) {
        self.attendance.failures.extend(failures);
    }

    /// The absent databases, unless they are more than the plan allows.
    pub(super) fn absent_within_plan(&self) -> Result<DatabaseSet, Error> {
        let allowed = self.catalog.dropouts();
        if self.absences().len() > allowed {
            return Err(Error::Absent { allowed, failures: self.absences().into() });
        }
        Ok(set_of(self.absences()))
    }

    pub(super) fn take_roll(&mut self) -> Result<(), Error> {
        self.check_decided()?;
        let mut roll = self.link.roll(&Request::Status);
        roll.keep_holders_of(self.catalog.id);
        if roll.statuses.iter().any(|(_, status)| status.step > self.step) {
            return Err(Error::Superseded);
        }
        self.catch_up(roll);
        if self.has_summed {
            self.absent_within_plan()?;
            self.abandon()?;
        }
        self.absent_within_plan()?;
        Ok(())
    }

    fn catch_up(&mut self, roll: Roll) {
        let at = self.at();
        self.attendance.catch_up(&self.link, roll, at, self.last.as_ref());
    }

    /// Has a majority accept `decision`, and then has all who are present apply it.
    pub(crate) fn decide(&mut self, decision: Decision) -> Result<(), Error> {
        self.check_decided()?;
        let at = self.at();
        let proposal = Propose { at, epoch: self.epoch, decision: decision.clone() };
        let (accepted, mut refused) =
            self.link.ask(self.present(), &ControlRequest::Propose(proposal));
        if accepted.len() <= self.catalog.databases() / 2 {
            refused.extend_from_slice(self.absences());
            self.undecided = Some(refused);
            return self.check_decided();
        }

        self.note.clone_from(&decision.note);
        self.last = Some(decision.clone());
        self.step += 1;
        self.has_summed = false;
        let acceptors = accepted.iter().map(|answer| answer.database).collect();
        let commit = Commit { at, decision, settled: self.attendance.settled() };
        let missed = self.attendance.commit(&self.link, acceptors, commit);
        self.mark_absent(refused);
        self.mark_absent(missed);
        Ok(())
    }

    /// Decides on no writes at all, which drops those that are staged.
    pub(super) fn abandon(&mut self) -> Result<(), Error> {
        self.decide(Decision { writes: Vec::new(), note: self.note.clone() })
    }

    /// Gives each of these databases its shard of the present step.
    pub(crate) fn install(
        &mut self,
        shards: impl Iterator<Item = (usize, Arc<Symbols>)>,
    ) -> Result<(), Error> {
        let mut batches = Vec::new();
        for (database, shard) in shards {
            let manifest = self.catalog.manifest().clone();
            let install = Install { epoch: self.epoch, database, step: self.step, manifest };
            batches.push((database, Message::new(&ControlRequest::Install(install), shard)));
        }
        let (_, failures) = self.link.ask_each(batches);
        if failures.is_empty() { Ok(()) } else { Err(Error::Absent { allowed: 0, failures }) }
    }

    /// Fails if an earlier proposal may or may not have been decided.
    pub(super) fn check_decided(&self) -> Result<(), Error> {
        let Some(failures) = &self.undecided else { return Ok(()) };
        if failures.iter().any(|(_, cause)| *cause == Failure::Refused(Refusal::Superseded)) {
            return Err(Error::Superseded);
        }
        Err(Error::Undecided(failures.clone()))
    }
}
