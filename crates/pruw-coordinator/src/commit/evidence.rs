//! Working out how far a model has come, when max(T, B) databases may lie together.
//!
//! A claim is believed if the coordinator's own tag proves it. Only where no tag at all verifies, as when the
//! coordinator's key is lost, is it believed because more databases make it than may lie.

use std::collections::BTreeMap;
use std::collections::BTreeSet;

use pruw_protocol::wire::{Decision, Epoch, Hash, ModelStep, Status};
use pruw_protocol::{Attendance, Id, highest_beyond};

use super::decision_key::{DecisionKey, Statement};

/// The furthest step that can be believed.
pub(crate) struct Furthest {
    pub(crate) step: u64,
    /// The decision that led to that step.
    pub(crate) last: Option<Decision>,
    /// That decision's note. When in doubt, it is one database's word.
    pub(crate) note: Vec<u8>,
    /// What may have been decided for that step.
    pub(crate) accepted: Option<Decision>,
    /// Whether too few databases answered to tell the truth from a lie.
    pub(crate) is_in_doubt: bool,
}

/// All that the databases say for one decision.
struct Support<'a> {
    decision: &'a Decision,
    /// The epoch in which each of them says that it accepted the decision.
    epochs: Vec<Epoch>,
    /// The latest of those that a tag proves.
    proven: Option<Epoch>,
}

impl Support<'_> {
    /// The latest epoch in which an honest database must have had the decision, if any must have.
    fn believed_epoch(&self, doubted: usize) -> Option<Epoch> {
        highest_beyond(doubted, self.epochs.iter().copied()).max(self.proven)
    }
}

/// The decisions that databases claim for one step, each with its support.
#[derive(Default)]
struct Claims<'a>(BTreeMap<Hash, Support<'a>>);

impl<'a> Claims<'a> {
    fn add(&mut self, decision: &'a Decision, epoch: Epoch, is_proven: bool) {
        let unsupported = Support { decision, epochs: Vec::new(), proven: None };
        let support = self.0.entry(decision.hash()).or_insert(unsupported);
        support.epochs.push(epoch);
        if is_proven {
            support.proven = support.proven.max(Some(epoch));
            support.decision = decision;
        }
    }

    /// The believed decision of the latest epoch, and among those the one that most databases have.
    fn best(&self, doubted: usize) -> Option<Decision> {
        let believed = self.0.values().filter(|support| support.believed_epoch(doubted).is_some());
        let best =
            believed.max_by_key(|support| (support.believed_epoch(doubted), support.epochs.len()));
        best.map(|support| support.decision.clone())
    }

    fn has_lone_word(&self, doubted: usize) -> bool {
        self.0.values().any(|support| support.believed_epoch(doubted).is_none())
    }
}

/// A full attendance of the holders of one model.
pub(crate) struct Evidence<'a> {
    pub(crate) attendance: &'a Attendance,
    pub(crate) model: Id,
    /// The databases that may lie together.
    pub(crate) liars: usize,
    pub(crate) decision_key: &'a DecisionKey,
}

impl Evidence<'_> {
    pub(crate) fn furthest(&self) -> Furthest {
        let (step, last) = self.step_and_last_decision();
        let proposals = self.proposals(step, last.as_ref());
        let accepted = proposals.best(self.doubted_words());
        let lacks_past = step > 0 && last.is_none() && accepted.is_none();
        let is_in_doubt = lacks_past
            || (proposals.has_lone_word(self.doubted_words()) && self.may_hide_a_decision());
        let note = match &last {
            Some(last) => last.note.clone(),
            None => self.at(step).map(|(_, status)| status.note.clone()).max().unwrap_or_default(),
        };
        Furthest { step, last, note, accepted, is_in_doubt }
    }

    /// How many databases may make a claim without a tag, and not be believed.
    fn doubted_words(&self) -> usize {
        for (database, status) in &self.attendance.statuses {
            let at = ModelStep { model: self.model, step: status.step };
            let before = ModelStep { step: status.step.saturating_sub(1), ..at };
            let proves = |decision, statement| self.decision_key.proves(decision, statement);
            if self
                .attendance
                .last_of(*database)
                .is_some_and(|last| proves(last, Statement::Decided(before)))
                || status.accepted.as_ref().is_some_and(|(epoch, decision)| {
                    proves(decision, Statement::Proposed(at, *epoch))
                })
            {
                return usize::MAX;
            }
        }
        self.liars
    }

    fn at(&self, step: u64) -> impl Iterator<Item = &(usize, Status)> {
        self.attendance.statuses.iter().filter(move |(_, status)| status.step == step)
    }

    fn step_and_last_decision(&self) -> (u64, Option<Decision>) {
        let steps = || self.attendance.statuses.iter().map(|(_, status)| status.step);
        let sure = highest_beyond(self.liars, steps()).or(steps().min()).unwrap_or(0);
        let claimed: BTreeSet<u64> = steps().filter(|&step| step > sure).collect();
        for step in claimed.into_iter().rev() {
            // A decision from before a restore still has its tag. But most databases were at its step when
            // it was made, so it cannot be right if they are behind that.
            let behind = steps().filter(|own| own.saturating_add(1) < step).count();
            let is_possible = 2 * behind.saturating_sub(self.liars) < self.attendance.databases();
            if is_possible && let Some(last) = self.last_decision(step) {
                return (step, Some(last));
            }
        }
        (sure, self.last_decision(sure))
    }

    fn last_decision(&self, step: u64) -> Option<Decision> {
        let statement =
            Statement::Decided(ModelStep { model: self.model, step: step.checked_sub(1)? });
        let mut claims = Claims::default();
        for (database, _) in self.at(step) {
            if let Some(last) = self.attendance.last_of(*database) {
                claims.add(last, Epoch::default(), self.decision_key.proves(last, statement));
            }
        }
        claims.best(self.doubted_words())
    }

    /// What the databases have accepted for `step`, after the `last` decision.
    fn proposals(&self, step: u64, last: Option<&Decision>) -> Claims<'_> {
        let at = ModelStep { model: self.model, step };
        let parent = last.map(Decision::hash);
        let fits = |decision: &Decision| parent.is_none_or(|parent| decision.may_follow(parent));
        let mut claims = Claims::default();
        for (_, status) in self.at(step) {
            if let Some((epoch, decision)) = &status.accepted
                && fits(decision)
            {
                let is_proven = self.decision_key.proves(decision, Statement::Proposed(at, *epoch));
                claims.add(decision, *epoch, is_proven);
            }
        }
        // A database that is one step ahead, but cannot prove it, has at least accepted its decision.
        for (database, _) in self.at(step.saturating_add(1)) {
            if let Some(decision) = self.attendance.last_of(*database)
                && fits(decision)
            {
                claims.add(decision, Epoch { count: u64::MAX, owner: Id::default() }, false);
            }
        }
        claims
    }

    /// Whether one database, those that did not answer and the liars could have made a majority, whose
    /// decision an absent database has applied.
    fn may_hide_a_decision(&self) -> bool {
        let silent = self.attendance.failures.len();
        silent > self.attendance.without_the_model()
            && 2 * (silent + 1 + self.liars) > self.attendance.databases()
    }
}
