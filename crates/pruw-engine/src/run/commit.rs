//! Leaving out the writes that must not land, and committing the rest or their step.

use pruw_net::Phase;
use pruw_protocol::{Receipt, Turn};

use super::{Ledger, Run};
use crate::round::batch::PhaseReport;
use crate::store::{Store, Values};
use crate::{Error, Learner};

impl<L: Learner + ?Sized> Run<L> {
    /// Takes out of `report` every user of whom a write fails verification.
    pub(super) fn screen(
        &mut self,
        phase: Phase,
        turn: Turn,
        report: &mut PhaseReport,
    ) -> Result<(), Error> {
        let (parts, mut visits) = (self.job.parts(), Vec::new());
        for tables in [Phase::Train, Phase::Tally] {
            visits.extend(parts.iter().map(|part| if tables == phase { part.visits } else { 0 }));
        }
        let users: Vec<&[Receipt]> =
            report.writes.iter().map(|(_, receipts)| &receipts[..]).collect();
        for rejection in self.store.screen(turn, &users, &visits)?.into_iter().rev() {
            let (user, receipts) = report.writes.remove(rejection.place);
            report.kept.retain(|(keeper, _)| *keeper != user);
            report.incidents.rejected_writes += receipts.len() as u64;
            report.rejected_users += 1;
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
            report.failure = Some(failure);
        }
        Ok(())
    }

    /// Commits the writes of `report` as they are.
    pub(super) fn commit(&mut self, report: &mut PhaseReport, note: &[u8]) -> Result<(), Error> {
        with_staged(&mut *self.store, report, |store, writes| store.commit(writes, note.into()))
    }

    /// The sums of the writes of `report`, if the round ends with a step.
    pub(super) fn sums(&mut self, report: &mut PhaseReport) -> Result<Option<Vec<Values>>, Error> {
        if self.stepper.is_none() && self.job.settings.scheme.is_none() {
            return Ok(None);
        }
        self.relaying(|store| with_staged(store, report, |store, writes| store.sums(&writes)))
            .map(Some)
    }

    /// Commits the step that follows from the `sums`, with the `ledger` of its round. Only this
    /// commit shows anyone a noisy sum, and it counts the round too.
    pub(super) fn commit_step(
        &mut self,
        sums: Vec<Values>,
        report: &mut PhaseReport,
        ledger: &mut Ledger,
    ) -> Result<(), Error> {
        let Some(stepper) = &self.stepper else {
            return self.relaying(|store| store.commit_step(&sums, ledger.note()));
        };
        let mut step = stepper.step(&self.job, ledger.rounds, sums)?;
        if stepper.account.is_some() {
            step.memory.traffic = Some(ledger.traffic);
            for (user, _) in &report.writes {
                *step.memory.turns.entry(*user).or_default() += 1;
            }
        }
        if let Some(folder) = self.memory_folder.as_ref().filter(|_| !step.memory.is_empty()) {
            ledger.memory = Some(folder.keep(ledger.rounds, &step.memory)?);
        }
        self.relaying(|store| store.commit_step(&step.deltas, ledger.note()))?;

        if let Some((folder, id)) = self.memory_folder.as_ref().zip(ledger.memory) {
            folder.forget_others(ledger.rounds, id);
        }
        report.incidents += step.incidents;
        if let Some(stepper) = &mut self.stepper {
            stepper.advance(&self.job, step);
        }
        Ok(())
    }

    /// Counts the bytes of `work` as the relay's.
    fn relaying<T>(&mut self, work: impl FnOnce(&mut dyn Store) -> T) -> T {
        let before = self.store.coordinator_bytes();
        let done = work(&mut *self.store);
        self.progress.apart.relay += self.store.coordinator_bytes() - before;
        done
    }
}

/// Does `act` with the writes of `report`, less those users' of which a database lacks one.
fn with_staged<T>(
    store: &mut dyn Store,
    report: &mut PhaseReport,
    act: impl Fn(&mut dyn Store, Vec<Receipt>) -> Result<T, Error>,
) -> Result<T, Error> {
    loop {
        let receipts = report.writes.iter().flat_map(|(_, receipts)| receipts).copied();
        let missing = match act(store, receipts.collect()) {
            Err(Error::Protocol(pruw_protocol::Error::Unstaged(missing))) => missing,
            done => return done,
        };
        let is_missing = |receipt: &Receipt| missing.binary_search(&receipt.write).is_ok();
        for (user, _) in
            report.writes.extract_if(.., |(_, receipts)| receipts.iter().any(is_missing))
        {
            tracing::warn!("a database lacks a write of user {user}, who counts as dropped");
            report.kept.retain(|(keeper, _)| *keeper != user);
        }
    }
}
