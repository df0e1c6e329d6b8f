//! Playing one round.

use std::time::Instant;

use pruw_net::{Assignment, Phase};
use pruw_plan::DatabaseSet;
use pruw_protocol::Turn;
use rand::RngExt;
use rand::seq::index;

use super::{Ledger, Run};
use crate::local_round::Mean;
use crate::round::batch;
use crate::round::batch::PhaseReport;
use crate::seeds::Purpose;
use crate::{Error, Learner, Round, Settings, seeds};

/// A run fails early once this many users have trained and every one has diverged.
const HOPELESS_AFTER_USERS: u64 = 50;
/// Or once this many in a row have failed to write, or been rejected.
const HOPELESS_AFTER_FAILURES: usize = 100;
/// At a round's last play, the users of a lost worker count as dropped.
const MOST_PLAYS: usize = 3;

impl<L: Learner + ?Sized> Run<L> {
    /// Trains one more round. It lands whole or not at all, and after an error the model is intact.
    pub fn step(&mut self) -> Result<&Round, Error> {
        self.last_rows = None;
        if self.stepper.as_ref().is_some_and(|stepper| stepper.model.is_empty()) {
            let parts = self.read_parts()?;
            if let Some(stepper) = &mut self.stepper {
                stepper.model = parts;
            }
        }
        let (start, before, relayed) =
            (Instant::now(), self.store.coordinator_bytes(), self.progress.apart.relay);
        let played = self.play(self.rounds() + 1);
        let relayed = self.progress.apart.relay - relayed;
        self.progress.apart.coordination += self.store.coordinator_bytes() - before - relayed;
        let (absent, report) = played?;
        let epsilon = self.account().map(|account| account.epsilon(self.rounds()));

        let (round, seconds, progress) =
            (self.rounds(), start.elapsed().as_secs_f64(), &mut self.progress);
        progress.seconds += seconds;
        progress.incidents += report.incidents;
        progress.trained_users += report.trained;
        let (bytes, absent_databases) = (progress.ledger.traffic.into(), absent.len());
        for database in absent.iter() {
            *progress.absences.entry(database).or_default() += 1;
        }
        let (incidents, trained) = (report.incidents, progress.trained_users);
        let mut loss = Mean::default();
        for &(of_user, samples) in &report.losses {
            loss.add(of_user, samples);
        }
        progress.history.push(Round {
            round,
            seconds,
            bytes,
            absent_databases,
            incidents,
            train_loss: loss.value(),
            epsilon,
            metrics: None,
        });

        let all_diverged = trained > 0 && progress.incidents.diverged_users == trained;
        if all_diverged && (trained >= HOPELESS_AFTER_USERS || self.is_finished()) {
            return Err(Error::Diverged(trained));
        }
        self.job.warn_of(round, &report);
        if self.is_finished() && self.dispatcher.is_none() {
            self.warn_of_idle_users();
        }
        self.dismiss_workers_if_finished();
        if self.is_finished() || round % self.job.settings.eval_every == 0 {
            self.metrics()?;
        }
        Ok(&self.progress.history[self.progress.history.len() - 1])
    }

    fn warn_of_idle_users(&self) {
        let (progress, cohort) = (&self.progress, self.job.settings.cohort);
        let writers = match self.stepper.as_ref().filter(|stepper| stepper.account.is_some()) {
            Some(stepper) => stepper.memory.turns.values().sum(),
            None => ((progress.history.len() * cohort) as u64).saturating_sub(
                progress.incidents.dropped_users + progress.incidents.rejected_writes,
            ),
        };
        let idle = writers.saturating_sub(progress.trained_users);
        if 2 * idle > writers {
            let result = if idle == writers {
                "the model is the one that it started with"
            } else {
                "they changed nothing"
            };
            self.job.learner.notices().warn("idle", || format!(
                "{idle} of the {writers} chosen users had no samples, so {result}: use fewer users"
            ));
        }
    }

    /// Plays `round` to its commit, and gives the databases that it went without.
    fn play(&mut self, round: usize) -> Result<(DatabaseSet, PhaseReport), Error> {
        let (mut ledger, mut plays) = (self.progress.ledger.clone(), 1);
        let chosen = match self.account() {
            Some(account) => account.cohort(round)?,
            None => cohort(&self.job.settings, self.job.learner.users(), round),
        };
        let (turn, mut report, sums) = loop {
            let may_be_replayed = plays < MOST_PLAYS;
            plays += 1;
            let cause = match self.tally_and_train(round, &chosen, may_be_replayed, &mut ledger) {
                Ok((_, report)) if report.needs_replay => {
                    "a worker was lost after its tally".into()
                }
                Ok((turn, mut report)) => match self.sums(&mut report) {
                    Err(Error::Unsummed(cause)) if may_be_replayed => cause.to_string(),
                    sums => break (turn, report, sums?),
                },
                // If too many are absent, the next roll call says so.
                Err(Error::Unverified(cause)) if may_be_replayed => cause.to_string(),
                Err(error) => return Err(error),
            };
            tracing::warn!("round {round} starts again: {cause}");
        };

        ledger.rounds = round;
        ledger.predicted_cost_sum += self.store.predicted_cost(turn.absent);
        if let Some(folder) = &self.state_folder {
            folder.keep(round, &report.kept)?;
        }
        match sums {
            Some(sums) => self.commit_step(sums, &mut report, &mut ledger)?,
            None => self.commit(&mut report, &ledger.note())?,
        }
        report.incidents.dropped_users =
            (chosen.len() - report.writes.len() - report.rejected_users) as u64;
        self.states.0.extend(report.kept.drain(..));
        self.progress.ledger = ledger;
        if self.progress.instance.is_some() {
            tracing::info!(target: "pruw_engine::commits", "committed round {round} with {} users", report.writes.len());
        }
        Ok((turn.absent.iter().chain(self.store.absent().iter()).collect(), report))
    }

    fn tally_and_train(
        &mut self,
        round: usize,
        chosen: &[usize],
        may_be_replayed: bool,
        ledger: &mut Ledger,
    ) -> Result<(Turn, PhaseReport), Error> {
        let settings = self.job.settings.clone();
        let mut users = chosen.to_vec();
        let mut turn = self.store.roll_call(outage(&settings, round))?;
        turn.verifies = self.verifies();
        let mut tally = PhaseReport::default();
        if settings.has_tally() {
            tally = self.assign(Assignment::new(Phase::Tally, round, turn, users), ledger)?;
            self.commit(&mut tally, &self.progress.ledger.note())?;
            // Whoever is not in the tally must not write, or the shares would add up to over one.
            users = tally.writes.iter().map(|(user, _)| *user).collect();
            turn = self.store.turn()?;
            turn.verifies = self.verifies();
        }
        let mut assignment = Assignment::new(Phase::Train, round, turn, users);
        assignment.may_be_replayed = may_be_replayed;
        let mut report = self.assign(assignment, ledger)?;
        report.incidents += tally.incidents;
        report.rejected_users += tally.rejected_users;
        if !report.writes.is_empty() {
            self.failed_users = 0;
        } else if let Some(cause) =
            report.failure.clone().or(tally.failure).filter(|_| !report.needs_replay)
        {
            self.failed_users += chosen.len();
            if self.failed_users >= HOPELESS_AFTER_FAILURES.min(settings.rounds * settings.cohort) {
                return Err(Error::NoWrites { users: self.failed_users, cause });
            }
        }
        Ok((turn, report))
    }

    /// Has users carry out `assignment`, and keeps those whose writes pass.
    fn assign(
        &mut self,
        assignment: Assignment,
        ledger: &mut Ledger,
    ) -> Result<PhaseReport, Error> {
        let (phase, turn) = (assignment.phase, assignment.turn);
        let (mut report, liars) = self.hand_out(assignment, ledger)?;
        self.name_liars(liars);
        if !report.needs_replay {
            self.screen(phase, turn, &mut report)?;
        }
        Ok(report)
    }

    /// Also gives the databases whose answers users corrected.
    fn hand_out(
        &mut self,
        assignment: Assignment,
        ledger: &mut Ledger,
    ) -> Result<(PhaseReport, DatabaseSet), Error> {
        if let Some(dispatcher) = &self.dispatcher {
            let mut work = dispatcher.assign(assignment)?;
            ledger.traffic += work.traffic;
            let failure = work.failures.pop();
            if failure.is_some() {
                // It ends the round only if the coordinator misses too many databases as well.
                self.store.roll_call(DatabaseSet::EMPTY)?;
            }
            return Ok((
                PhaseReport {
                    writes: work.writes,
                    failure,
                    needs_replay: work.needs_replay,
                    ..PhaseReport::default()
                },
                work.liars,
            ));
        }
        let recall = |user| Ok(self.states.0.get(&user).cloned());
        let access = self.store.access(assignment.turn);
        let report = batch::carry_out(&self.job, &*access, &assignment, &recall)?;
        ledger.traffic += access.traffic();
        Ok((report, access.liars()))
    }
}

/// The users of `round`, ascending.
pub(crate) fn cohort(settings: &Settings, users: usize, round: usize) -> Vec<usize> {
    let mut rng = seeds::stream(settings.seed, Purpose::Cohort, round, 0);
    let mut cohort = index::sample(&mut rng, users, settings.cohort).into_vec();
    cohort.sort_unstable();
    cohort
}

fn outage(settings: &Settings, round: usize) -> DatabaseSet {
    let mut rng = seeds::stream(settings.seed, Purpose::Outage, round, 0);
    let count =
        settings.outage_rate as usize + usize::from(rng.random_bool(settings.outage_rate.fract()));
    index::sample(&mut rng, settings.capacities.databases(), count).into_iter().collect()
}
