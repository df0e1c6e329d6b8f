//! The coordinator's side of a round. This is the one training loop, for every mode and scheme.

use pruw_net::{Assignment, Phase};
use pruw_plan::{DatabaseSet, ModelPart};
use pruw_protocol::{Receipt, Turn, Verification};

use super::draw;
use super::report::PhaseReport;
use super::users::Users;
use crate::finish::ending::{Ending, Finish, Ready};
use crate::job::Job;
use crate::saved::ledger::{Ledger, Progress};
use crate::store::interface::{Screened, Store, Target};
use crate::store::setback::{Halt, Setback};
use crate::{Error, Learner, Settings};

/// At a round's last play, the users of a lost worker count as dropped.
const MOST_PLAYS: usize = 3;
/// A run fails once this many chosen users in a row have failed to write, or been rejected.
const HOPELESS_AFTER_FAILURES: usize = 100;

pub(crate) struct TrainingLoop {
    pub(crate) job: Job,
    pub(crate) store: Box<dyn Store>,
    pub(crate) users: Box<dyn Users>,
    pub(crate) finish: Finish,
    pub(crate) verification: Verification,
    pub(crate) progress: Progress,
    /// The number of chosen users in a row of whom none had a write that landed.
    pub(crate) failed_users: usize,
}

/// A round that has been committed.
pub(crate) struct Played {
    /// The databases that it went without.
    pub(crate) absent: DatabaseSet,
    pub(crate) report: PhaseReport,
}

/// One try at a round.
struct Attempt<'a> {
    learner: &'a dyn Learner,
    round: usize,
    chosen: &'a [usize],
    may_be_replayed: bool,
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
        let round = self.progress.ledger.rounds + 1;
        let chosen = match self.finish.account() {
            Some(account) => account.cohort(round)?,
            None => draw::cohort(&self.job.settings, learner.users(), round),
        };
        // The bytes of a try that is given up count too.
        let mut ledger = self.progress.ledger.clone();
        let mut plays = 1;
        let (turn, mut report, ready) = loop {
            let may_be_replayed = plays < MOST_PLAYS;
            let attempt = Attempt { learner, round, chosen: &chosen, may_be_replayed };
            match self.try_round(&attempt, &mut ledger) {
                Ok(trained) => break trained,
                Err(Halt::PlayAgain(setback)) if may_be_replayed => {
                    tracing::warn!("round {round} starts again: {setback}");
                }
                Err(Halt::PlayAgain(setback)) => return Err(setback.into_error()),
                Err(Halt::Failed(error)) => return Err(error),
            }
            plays += 1;
        };

        ledger.rounds = round;
        ledger.predicted_cost_sum += self.store.predicted_cost(turn.absent);
        self.users.secure_states(round, &report.kept)?;
        let writers: Vec<usize> = report.writes.iter().map(|(user, _)| *user).collect();
        let ending = Ending {
            job: &self.job,
            learner,
            store: &mut *self.store,
            relay_bytes: &mut self.progress.coordinator_bytes.relay,
        };
        report.incidents += self.finish.commit(ending, ready, &writers, &mut ledger)?;

        report.incidents.dropped_users =
            (chosen.len() - writers.len() - report.rejected_users) as u64;
        self.users.adopt_states(std::mem::take(&mut report.kept));
        self.progress.ledger = ledger;
        if self.progress.is_on_cluster() {
            let users = writers.len();
            tracing::info!(target: "pruw_engine::commits", "committed round {round} with {users} users");
        }
        Ok(Played { absent: turn.absent.union(self.store.absent()), report })
    }

    /// Takes a round as far as it goes without changing the model.
    fn try_round(
        &mut self,
        attempt: &Attempt,
        ledger: &mut Ledger,
    ) -> Result<(Turn, PhaseReport, Ready), Halt> {
        self.store.take_roll(draw::outage(&self.job.settings, attempt.round))?;
        let mut users = attempt.chosen.to_vec();
        let mut tally = PhaseReport::default();
        if self.job.resolved.has_tally {
            let tallied = self.stage_and_screen(attempt, Phase::Tally, users, ledger)?;
            self.store.commit(tallied.screened, self.progress.ledger.note())?;
            tally = tallied.report;
            // Whoever is not in the tally must not write, or the shares would add up to over one.
            users = tally.writes.iter().map(|(user, _)| *user).collect();
        }

        let ScreenedPhase { turn, mut report, screened } =
            self.stage_and_screen(attempt, Phase::Train, users, ledger)?;
        report.incidents += tally.incidents;
        report.rejected_users += tally.rejected_users;
        report.failure = report.failure.or(tally.failure);
        self.count_failures(&report, attempt.chosen.len())?;
        let ending = Ending {
            job: &self.job,
            learner: attempt.learner,
            store: &mut *self.store,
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
    ) -> Result<ScreenedPhase, Halt> {
        let staged = self.store.begin_step(self.verification)?;
        let turn = staged.turn();
        let mut assignment = Assignment::new(phase, attempt.round, turn, users);
        assignment.may_be_replayed = attempt.may_be_replayed;
        let mut report =
            self.users.carry_out(&self.job, attempt.learner, &mut *self.store, assignment)?;
        ledger.count(report.traffic, &report.table_traffic, self.job.tables.len());
        self.progress.name_liars(report.liars, self.job.settings.capacities.databases());
        if report.needs_replay {
            return Err(Halt::PlayAgain(Setback::WorkerLost));
        }

        let receipts: Vec<&[Receipt]> = report.writes.iter().map(|(_, own)| &own[..]).collect();
        let mut screened =
            self.store.screen(staged, &receipts, &allowed_visits(&self.job.tables, phase))?;
        report.leave_out(&mut screened, &self.job.settings, self.progress.is_on_cluster());
        Ok(ScreenedPhase { turn, report, screened })
    }

    /// Fails if for a long time no chosen user has been able to write.
    fn count_failures(&mut self, report: &PhaseReport, chosen: usize) -> Result<(), Error> {
        if !report.writes.is_empty() {
            self.failed_users = 0;
            return Ok(());
        }
        let Some(cause) = report.failure.clone() else { return Ok(()) };
        self.failed_users += chosen;
        let Settings { rounds, cohort, .. } = self.job.settings;
        if self.failed_users >= HOPELESS_AFTER_FAILURES.min(rounds * cohort) {
            return Err(Error::NoWrites { users: self.failed_users, cause });
        }
        Ok(())
    }
}

/// The rows that a user may write to in `phase`, for each target of the store.
pub(crate) fn allowed_visits(tables: &[ModelPart], phase: Phase) -> Vec<usize> {
    let mut visits = vec![0; 2 * tables.len()];
    for (index, table) in tables.iter().enumerate() {
        let target = match phase {
            Phase::Tally => Target::Tally(index),
            Phase::Train => Target::Parameters(index),
        };
        visits[target.index(tables.len())] = table.visits;
    }
    visits
}
