//! Leaving out the writes that must not land, and committing the rest.

use pruw_net::Phase;
use pruw_protocol::{Receipt, Turn};

use super::Run;
use crate::users::Outcome;
use crate::{Error, Learner};

impl<L: Learner + ?Sized> Run<L> {
    /// Takes out of `outcome` every user of whom a write fails verification.
    pub(super) fn screen(
        &mut self,
        phase: Phase,
        turn: Turn,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let (parts, mut visits) = (self.job.parts(), Vec::new());
        for tables in [Phase::Train, Phase::Tally] {
            visits.extend(parts.iter().map(|part| if tables == phase { part.visits } else { 0 }));
        }
        let users: Vec<&[Receipt]> =
            outcome.writes.iter().map(|(_, receipts)| &receipts[..]).collect();
        for rejection in self.store.screen(turn, &users, &visits)?.into_iter().rev() {
            let (user, receipts) = outcome.writes.remove(rejection.place);
            outcome.kept.retain(|(keeper, _)| *keeper != user);
            outcome.incidents.rejected_writes += receipts.len() as u64;
            outcome.rejected_users += 1;
            let author =
                rejection.author.map(|id| format!(", of certificate {id:?}")).unwrap_or_default();
            let suspect = rejection
                .suspect
                .map(|n| format!(", unless database {n} lies"))
                .unwrap_or_default();
            let failure = format!("rejected user {user}{author}: {}{suspect}", rejection.reason);
            if self.progress.instance.is_some() {
                tracing::warn!("{failure}");
            }
            outcome.failure = Some(failure);
        }
        Ok(())
    }

    /// Commits the writes of `outcome`, less those users' of which a database lacks one.
    pub(super) fn commit(&mut self, outcome: &mut Outcome, note: &[u8]) -> Result<(), Error> {
        loop {
            let missing = match self.store.commit(receipts(outcome), note.into()) {
                Err(Error::Protocol(pruw_protocol::Error::Unstaged(missing))) => missing,
                committed => return committed,
            };
            let is_missing = |receipt: &Receipt| missing.binary_search(&receipt.write).is_ok();
            for (user, _) in
                outcome.writes.extract_if(.., |(_, receipts)| receipts.iter().any(is_missing))
            {
                tracing::warn!("a database lacks a write of user {user}, who counts as dropped");
                outcome.kept.retain(|(keeper, _)| *keeper != user);
            }
        }
    }
}

fn receipts(outcome: &Outcome) -> Vec<Receipt> {
    outcome.writes.iter().flat_map(|(_, receipts)| receipts).copied().collect()
}
