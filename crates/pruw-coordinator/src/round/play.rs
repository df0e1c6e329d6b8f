//! The coordinator's side of a round. This is the one training loop, for every mode and scheme.

use std::time::{Instant, UNIX_EPOCH};

use pruw_model::{Error, Learner, PhaseReport};
use pruw_plan::DatabaseSet;
use pruw_protocol::{Assignment, Phase, StateUse, Turn};

use super::draw;
use super::screening::{MOST_PLAYS, allowed_visits};
use super::training_loop::TrainingLoop;
use crate::finish::ending::{Ending, Ready};
use crate::ledger::{Progress, RoundRecord};
use crate::store::interface::Screened;
use crate::store::retry::Halt;
use crate::turns::NewTurns;
use crate::{Ledger, Round};

/// A run fails once this many chosen users in a row have failed to write, or been rejected.
const HOPELESS_AFTER_FAILURES: usize = 100;

/// A round that has been committed.
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct Played {
    /// It is as the disk has it, from just before the commit.
    pub record: RoundRecord,
    pub report: PhaseReport,
}

/// One try at a round.
struct Attempt<'a> {
    learner: &'a dyn Learner,
    round: usize,
    chosen: &'a [usize],
    may_be_replayed: bool,
    is_first: bool,
}

/// A phase whose writes have been staged and screened.
struct ScreenedPhase {
    turn: Turn,
    report: PhaseReport,
    screened: Screened,
}

impl TrainingLoop {
    /// Plays the next round to its commit. After an error, the model is as it was.
    pub(crate) fn play(&mut self, learner: &dyn Learner) -> Result<Played, Error> {
        let start = Instant::now();
        let round = self.progress.ledger.rounds + 1;
        let chosen = match self.finish.account().zip(self.finish.stepper()) {
            Some((account, stepper)) => account.cohort(round, &stepper.memory)?,
            None if self.job.settings.has_fleet() => Vec::new(),
            None => draw::cohort(&self.job, round),
        };
        // The bytes of a try that is given up count too.
        let mut ledger = self.progress.ledger.clone();
        let mut plays = 1;
        let mut turns_given = chosen.len() as u64;
        let (turn, mut report, ready) = loop {
            // An empty step is no round, so devices are waited for however often it takes.
            let may_be_replayed = plays < MOST_PLAYS || self.job.settings.has_fleet();
            let attempt =
                Attempt { learner, round, chosen: &chosen, may_be_replayed, is_first: plays == 1 };
            match self.try_round(&attempt, &mut ledger, &mut turns_given) {
                Ok(trained) => break trained,
                Err(Halt::PlayAgain(reason)) if may_be_replayed => {
                    tracing::warn!("round {round} starts again: {reason}");
                }
                Err(Halt::PlayAgain(reason)) => return Err(reason.into_error()),
                Err(Halt::Failed(error)) => return Err(error),
            }
            plays += 1;
        };

        ledger.rounds = round;
        ledger.predicted_cost_sum += self.store.predicted_cost(turn.absent);
        let writers = report.writers();
        report.incidents.dropped_users =
            chosen.len().saturating_sub(writers.len() + report.rejected_users) as u64;
        ledger.committed_at = self
            .progress
            .is_on_cluster()
            .then(|| UNIX_EPOCH.elapsed().unwrap_or_default().as_secs());
        let turns = self.secure_states(&writers, &mut report, &mut ledger)?;
        let mut record = self.record_of(&report, &ledger, turn.absent, turns, start);
        record.round.turns = turns_given;
        record.round.wasted_turns = turns_given.saturating_sub(record.round.writers);
        let ending = Ending {
            job: &self.job,
            learner,
            store: &mut *self.store,
            disk: self.disk.as_deref(),
            relay_bytes: &mut self.progress.coordinator_bytes.relay,
        };
        self.finish.commit(ending, ready, &writers, &mut ledger, |of_step, held_rows| {
            record.round.incidents += of_step;
            record.round.held_rows = held_rows;
            self.disk.as_ref().map_or(Ok(()), |disk| disk.keep_round(&record))
        })?;

        report.incidents = record.round.incidents;
        self.users.adopt_states(&writers, std::mem::take(&mut report.kept));
        self.progress.ledger = ledger;
        if self.progress.is_on_cluster() {
            let users = writers.len();
            tracing::info!(target: "pruw_coordinator::commits", "committed round {round} with {users} users");
        }
        Ok(Played { record, report })
    }

    /// On a cluster, makes the writers' states safe, and gives their turns for the record.
    fn secure_states(
        &self,
        writers: &[usize],
        report: &mut PhaseReport,
        ledger: &mut Ledger,
    ) -> Result<NewTurns, Error> {
        let Some(turns) = &self.progress.turns else { return Ok(NewTurns::default()) };
        self.users.secure_states(ledger.rounds, report, turns)?;
        let is_fresh = |user: &&usize| report.state_uses.get(user) == Some(&StateUse::Fresh);
        report.incidents.fresh_states = writers.iter().filter(is_fresh).count() as u64;
        let new_turns = NewTurns::of(writers, &report.state_uses, !self.users.reports_training());
        ledger.keeps_states |=
            writers.iter().any(|user| report.state_uses.get(user) == Some(&StateUse::Recorded));
        Ok(new_turns)
    }

    fn record_of(
        &self,
        report: &PhaseReport,
        ledger: &Ledger,
        absent: DatabaseSet,
        turns: NewTurns,
        start: Instant,
    ) -> RoundRecord {
        let round = Round {
            round: ledger.rounds,
            seconds: start.elapsed().as_secs_f64(),
            committed_at: ledger.committed_at,
            simulated_seconds: report.fleet.as_ref().and_then(|fleet| fleet.simulated_seconds),
            writers: report.writes.len() as u64,
            turns: 0,
            wasted_turns: 0,
            held_rows: 0.0,
            bytes: ledger.traffic.into(),
            behind_gateway: ledger.traffic.behind_gateway,
            absent_databases: absent.len(),
            incidents: report.incidents,
            train_loss: report.train_loss(),
            epsilon: self.finish.privacy(ledger.rounds).map(|privacy| privacy.epsilon),
            metrics: None,
        };
        let Progress { instance, coordinator_bytes, .. } = self.progress;
        let trained_users = report.trained;
        let owing_losses = self.job.settings.federated_loss.then(|| report.writers());
        RoundRecord {
            instance,
            round,
            trained_users,
            absent,
            turns,
            owing_losses,
            coordinator_bytes,
        }
    }

    /// Takes a round as far as it goes without changing the model, and adds devices' turns to those given.
    fn try_round(
        &mut self,
        attempt: &Attempt,
        ledger: &mut Ledger,
        turns_given: &mut u64,
    ) -> Result<(Turn, PhaseReport, Ready), Halt> {
        self.store.take_attendance(draw::outage(&self.job.settings, attempt.round))?;
        let mut users = attempt.chosen.to_vec();
        let mut tally = PhaseReport::default();
        if self.job.resolved.has_tally {
            let tallied =
                self.stage_and_screen(attempt, Phase::Tally, users, ledger, turns_given)?;
            let Progress { ledger: committed, coordinator_bytes, .. } = &mut self.progress;
            self.store.commit_tally(
                tallied.screened,
                committed.note(),
                &mut coordinator_bytes.relay,
            )?;
            tally = tallied.report;
            // Whoever is not in the tally must not write, or the shares would add up to over one.
            users = tally.writers();
        }

        let ScreenedPhase { turn, mut report, screened } =
            self.stage_and_screen(attempt, Phase::Train, users, ledger, turns_given)?;
        report.incidents += tally.incidents;
        report.rejected_users += tally.rejected_users;
        report.failure = report.failure.or(tally.failure);
        self.count_failures(&report, attempt)?;
        let ending = Ending {
            job: &self.job,
            learner: attempt.learner,
            store: &mut *self.store,
            disk: self.disk.as_deref(),
            relay_bytes: &mut self.progress.coordinator_bytes.relay,
        };
        Ok((turn, report, self.finish.prepare(ending, screened)?))
    }

    /// Has `users` carry out one phase, and keeps those whose writes pass.
    fn stage_and_screen(
        &mut self,
        attempt: &Attempt,
        phase: Phase,
        users: Vec<usize>,
        ledger: &mut Ledger,
        turns_given: &mut u64,
    ) -> Result<ScreenedPhase, Halt> {
        let staged = self.begin_step()?;
        let turn = staged.turn();
        let mut assignment = Assignment::new(phase, attempt.round, turn, users);
        assignment.may_be_replayed = attempt.may_be_replayed;
        assignment.states = self.state_check(&assignment.users);
        let mut report =
            self.users.carry_out(&self.job, attempt.learner, &mut *self.store, assignment)?;
        ledger.count(report.traffic, &report.table_traffic, self.job.tables.len());
        *turns_given += report.fleet.as_ref().map_or(0, |fleet| fleet.turns);
        let visits = allowed_visits(&self.job.tables, phase);
        let screened =
            self.screen(staged, &mut report, (phase, attempt.round), &visits, attempt.is_first)?;
        Ok(ScreenedPhase { turn, report, screened })
    }

    /// Fails if for a long time no chosen user has been able to write.
    fn count_failures(&mut self, report: &PhaseReport, attempt: &Attempt) -> Result<(), Error> {
        if !report.writes.is_empty() {
            self.failed_users = 0;
            return Ok(());
        }
        let Some(cause) = report.failure.clone() else { return Ok(()) };
        self.failed_users += attempt.chosen.len();
        if self.failed_users >= HOPELESS_AFTER_FAILURES {
            return Err(Error::NoWrites { users: self.failed_users, cause });
        }
        let round = attempt.round;
        let warning = || format!("in round {round}, no user could write: {cause}");
        attempt.learner.notices().warn("no writes", warning);
        Ok(())
    }
}
