//! A database's part in agreeing on steps. In the words of Paxos it is an acceptor.

use std::collections::BTreeMap;

use pruw_protocol::wire::{Decision, Epoch, Status};
use pruw_protocol::{Catalog, Refusal};

#[derive(Default)]
pub(super) struct Acceptor {
    /// The number of decisions applied so far.
    pub(super) step: u64,
    /// Coordinators of an earlier epoch than this are refused.
    pub(super) promised: Epoch,
    /// The latest proposal for the present step.
    pub(super) accepted: Option<(Epoch, Decision)>,
    /// The decisions that some database may still have to catch up on, and always the last.
    pub(super) history: BTreeMap<u64, Decision>,
}

impl Acceptor {
    pub(super) fn check_epoch(&self, epoch: Epoch) -> Result<(), Refusal> {
        if epoch < self.promised { Err(Refusal::Superseded) } else { Ok(()) }
    }

    /// The decision that led to the present step, unless the shard was rebuilt since.
    pub(super) fn last(&self) -> Option<&Decision> {
        self.history.get(&self.step.checked_sub(1)?)
    }

    /// Fails if `decision` goes on from another decision than this database applied last.
    pub(super) fn check_parent(&self, decision: &Decision) -> Result<(), Refusal> {
        match self.last() {
            Some(last) if !decision.may_follow(last.hash()) => Err(Refusal::OtherHistory),
            _ => Ok(()),
        }
    }

    pub(super) fn promise(&mut self, epoch: Epoch) {
        self.promised = self.promised.max(epoch);
    }

    pub(super) fn accept(&mut self, epoch: Epoch, decision: Decision) {
        self.promise(epoch);
        self.accepted = Some((epoch, decision));
    }

    /// Ends the present step with `decision`, and forgets the steps before `settled`.
    pub(super) fn advance(&mut self, decision: Decision, settled: u64) {
        self.history.retain(|&step, _| step >= settled);
        self.history.insert(self.step, decision);
        self.step = self.step.saturating_add(1);
        self.accepted = None;
    }

    pub(super) fn status(&self, catalog: Option<&Catalog>) -> Status {
        let last = self.history.values().last();
        Status {
            model: catalog.map(Catalog::id),
            manifest: catalog.map(Catalog::digest),
            step: self.step,
            promised: self.promised,
            accepted: self.accepted.clone(),
            note: last.map(|decision| decision.note.clone()).unwrap_or_default(),
        }
    }
}
