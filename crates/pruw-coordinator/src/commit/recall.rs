//! Fetching past decisions for a database that missed them, without trusting any one source.

use pruw_plan::DatabaseSet;
use pruw_protocol::wire::{Decision, Hash, ModelStep, Reply, Request};
use pruw_protocol::{Failure, Message, Refusal};

use super::control_link::ControlLink;

/// Decisions per batch.
pub(super) const STEPS_AT_ONCE: usize = 64;

/// Where past decisions can be had.
pub(super) struct Archive<'a> {
    pub(super) link: &'a ControlLink,
    /// The databases that have reached the `goal`.
    pub(super) sources: DatabaseSet,
    pub(super) goal: ModelStep,
    /// The hash of the decision that led there, if that is known.
    pub(super) head: Option<Hash>,
}

impl Archive<'_> {
    /// The decisions from step `first` up to the goal. They are believed if each is the parent of the
    /// next, or else if two sources have the same.
    pub(super) fn since(&self, first: u64) -> Result<Vec<Decision>, Failure> {
        let mut cause = Refusal::Stale { asked: self.goal.step, at: first }.into();
        let mut unchained: Vec<Vec<Hash>> = Vec::new();
        for source in self.sources.iter() {
            match self.fetch(source, first) {
                Ok(decisions) => {
                    let hashes: Vec<Hash> = decisions.iter().map(Decision::hash).collect();
                    if self.are_chained(&decisions, &hashes) || unchained.contains(&hashes) {
                        return Ok(decisions);
                    }
                    unchained.push(hashes);
                }
                // The decisions may still be there, so the database must not count as too far behind.
                Err(silence @ (Failure::Unreachable(_) | Failure::Down(_))) => cause = silence,
                Err(_) => {}
            }
        }
        Err(cause)
    }

    fn are_chained(&self, decisions: &[Decision], hashes: &[Hash]) -> bool {
        let mut expected = self.head;
        for (decision, &hash) in decisions.iter().zip(hashes).rev() {
            if expected != Some(hash) {
                return false;
            }
            expected = decision.parent;
        }
        true
    }

    fn fetch(&self, source: usize, first: u64) -> Result<Vec<Decision>, Failure> {
        let mut decisions = Vec::new();
        for start in (first..self.goal.step).step_by(STEPS_AT_ONCE) {
            let mut recalls = Vec::new();
            for step in (start..self.goal.step).take(STEPS_AT_ONCE) {
                recalls.push(Message::bare(&Request::Recall(ModelStep { step, ..self.goal })));
            }
            for (reply, _) in self.link.call_one(source, recalls)? {
                let Reply::Decision(decision) = reply else { return Err(Failure::BadReply) };
                decisions.push(decision);
            }
        }
        Ok(decisions)
    }
}
