//! The coordinator's side of a round. This is the one training loop, for every mode and scheme.

use std::time::Instant;

use pruw_model::storage::TableId;
use pruw_model::{Breach, Error, Job, Learner, PhaseReport};
use pruw_plan::{DatabaseSet, ModelPart};
use pruw_protocol::{Assignment, Phase, Receipt, StateCheck, StateUse, Turn, Verification};

use super::draw;
use super::garbage::GarbageFilter;
use super::leave_out::{describe_rejection, leave_out, whole_teams};
use super::users::Users;
use crate::disk::Disk;
use crate::finish::ending::{Ending, Finish, Ready};
use crate::ledger::{Progress, RoundRecord};
use crate::store::interface::{Screened, Store};
use crate::store::retry::{Halt, RetryCause};
use crate::turns::NewTurns;
use crate::{Demands, Ledger, Round, ScratchReaders, Staged};

/// At a round's last play, the users of a lost worker count as dropped.
pub(crate) const MOST_PLAYS: usize = 3;
/// A run fails once this many chosen users in a row have failed to write, or been rejected.
const HOPELESS_AFTER_FAILURES: usize = 100;

#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct TrainingLoop {
    pub job: Job,
    pub store: Box<dyn Store>,
    pub users: Box<dyn Users>,
    pub finish: Finish,
    pub verification: Verification,
    pub progress: Progress,
    /// A run in one process has none, since its checkpoints hold everything.
    pub disk: Option<Box<dyn Disk>>,
    pub allows_fresh_states: bool,
    /// Whether it runs on a guarded cluster, where a step without the veil is an error.
    pub insists_on_veil: bool,
    /// The number of chosen users in a row of whom none had a write that landed.
    pub failed_users: usize,
    pub garbage: GarbageFilter,
}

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
            None => draw::cohort(&self.job, round),
        };
        // The bytes of a try that is given up count too.
        let mut ledger = self.progress.ledger.clone();
        let mut plays = 1;
        let (turn, mut report, ready) = loop {
            let may_be_replayed = plays < MOST_PLAYS;
            let attempt =
                Attempt { learner, round, chosen: &chosen, may_be_replayed, is_first: plays == 1 };
            match self.try_round(&attempt, &mut ledger) {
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
            (chosen.len() - writers.len() - report.rejected_users) as u64;
        let turns = self.secure_states(&writers, &mut report, &mut ledger)?;
        let mut record = self.record_of(&report, &ledger, turn.absent, turns, start);
        let ending = Ending {
            job: &self.job,
            learner,
            store: &mut *self.store,
            disk: self.disk.as_deref(),
            relay_bytes: &mut self.progress.coordinator_bytes.relay,
        };
        self.finish.commit(ending, ready, &writers, &mut ledger, |of_step| {
            record.round.incidents += of_step;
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
        RoundRecord { instance, round, trained_users, absent, turns, coordinator_bytes }
    }

    /// Takes a round as far as it goes without changing the model.
    fn try_round(
        &mut self,
        attempt: &Attempt,
        ledger: &mut Ledger,
    ) -> Result<(Turn, PhaseReport, Ready), Halt> {
        self.store.take_attendance(draw::outage(&self.job.settings, attempt.round))?;
        let mut users = attempt.chosen.to_vec();
        let mut tally = PhaseReport::default();
        if self.job.resolved.has_tally {
            let tallied = self.stage_and_screen(attempt, Phase::Tally, users, ledger)?;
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
            self.stage_and_screen(attempt, Phase::Train, users, ledger)?;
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
    ) -> Result<ScreenedPhase, Halt> {
        let staged = self.begin_step()?;
        let turn = staged.turn();
        let mut assignment = Assignment::new(phase, attempt.round, turn, users);
        assignment.may_be_replayed = attempt.may_be_replayed;
        assignment.states = self.state_check(&assignment.users);
        let mut report =
            self.users.carry_out(&self.job, attempt.learner, &mut *self.store, assignment)?;
        ledger.count(report.traffic, &report.table_traffic, self.job.tables.len());
        self.progress.name_liars(report.liars, self.job.settings.capacities.databases());
        if report.needs_replay {
            return Err(Halt::PlayAgain(RetryCause::WorkerLost));
        }

        let receipts: Vec<&[Receipt]> = report.writes.iter().map(|(_, own)| &own[..]).collect();
        let mut screened = self.store.screen(
            staged,
            &receipts,
            &allowed_visits(&self.job.tables, phase),
            self.demands(phase, attempt.round, &report),
        )?;
        self.doubt_rejections(&screened, &report, attempt.is_first)?;
        let logs = self.progress.is_on_cluster();
        let mut garbage = Vec::new();
        if phase == Phase::Train && self.job.settings.has_checks() {
            let teams = whole_teams(&report, &screened, &self.job);
            let norms = self.store.team_norms(&screened, &teams)?;
            let verdicts = self.garbage.judge(&self.job, &norms);
            garbage = teams
                .into_iter()
                .zip(verdicts)
                .filter_map(|(team, is_garbage)| is_garbage.then_some(team))
                .collect();
        }
        leave_out(&mut report, &mut screened, &garbage, &self.job, logs);
        Ok(ScreenedPhase { turn, report, screened })
    }

    /// A database can have an honest write rejected, by lying about it. So a checked step with rejections is
    /// played once more, and without the suspect if the plan allows. It fails if then nobody passes.
    pub(crate) fn doubt_rejections(
        &self,
        screened: &Screened,
        report: &PhaseReport,
        is_first: bool,
    ) -> Result<(), Halt> {
        let is_checked =
            self.store.catalog().is_some_and(|catalog| catalog.checked_without().is_some());
        let Some(first) = screened.rejections.first().filter(|_| is_checked) else { return Ok(()) };
        if is_first {
            return Err(Halt::PlayAgain(RetryCause::Rejections));
        }
        let users = screened.rejections.len();
        if users == report.writes.len() && users >= self.job.settings.min_writers {
            return Err(Error::NoWrites {
                users,
                cause: describe_rejection(report.writes[0].0, first),
            }
            .into());
        }
        Ok(())
    }

    pub(crate) fn begin_step(&self) -> Result<Staged, Error> {
        match self.store.why_bare() {
            Some(cause) if self.insists_on_veil => Err(Breach::NoVeil(cause).into()),
            _ => self.store.begin_step(self.verification),
        }
    }

    /// What the writes in the `report` of this `phase` must meet.
    pub(crate) fn demands(&self, phase: Phase, round: usize, report: &PhaseReport) -> Demands {
        let authors =
            report.writers().into_iter().map_while(|user| report.authors.get(&user).copied());
        let readers = match phase {
            _ if !self.job.settings.guarded => ScratchReaders::Anyone,
            Phase::Train => ScratchReaders::Anyone,
            // Without workers, the coordinator's process reads the totals with its users' key.
            Phase::Evaluation | Phase::TrainingLoss if !self.users.reports_training() => {
                ScratchReaders::Nobody
            }
            Phase::Tally | Phase::Evaluation | Phase::TrainingLoss => ScratchReaders::Writers,
        };
        Demands {
            bits: phase == Phase::Train && self.job.resolved.holds_rows,
            authors: authors.collect(),
            users: report.writers(),
            terms: Some(self.job.terms(phase, round)),
            readers,
        }
    }

    /// On a cluster, the states that these `users` must have.
    pub(crate) fn state_check(&self, users: &[usize]) -> Option<StateCheck> {
        // A user who has lost only its memory of rows may count twice, which is no reason to stop.
        let allows_fresh = self.allows_fresh_states
            || (self.job.resolved.holds_rows && !self.progress.ledger.keeps_states);
        Some(self.progress.turns.as_ref()?.check_of(users, allows_fresh))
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

/// The rows that a user may write to in `phase`, for each target of the store.
pub fn allowed_visits(tables: &[ModelPart], phase: Phase) -> Vec<usize> {
    let mut visits = vec![0; TableId::Totals.index(tables.len()) + 1];
    for (index, table) in tables.iter().enumerate() {
        let target = match phase {
            Phase::Tally => TableId::Tally(index),
            _ => TableId::Parameters(index),
        };
        visits[target.index(tables.len())] = table.visits;
    }
    visits
}
