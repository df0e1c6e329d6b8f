//! Playing one round.

use std::time::Instant;

use pruw_net::{Assignment, Phase};
use pruw_plan::DatabaseSet;
use pruw_protocol::{Receipt, Turn};
use rand::RngExt;
use rand::seq::index;

use super::{Ledger, Run};
use crate::lesson::Mean;
use crate::seeds::{self, Purpose};
use crate::users::{self, Outcome};
use crate::{Error, Learner, Round, Settings};

/// A run fails early once this many users have trained and every one has diverged.
const HOPELESS_AFTER_USERS: u64 = 50;
/// Or once workers have failed with this many in a row.
const HOPELESS_AFTER_FAILURES: usize = 100;
/// At a round's last play, the users of a lost worker count as dropped.
const MOST_PLAYS: usize = 3;

impl<L: Learner + ?Sized> Run<L> {
    /// Trains one more round. It lands whole or not at all, and after an error the model is intact.
    pub fn step(&mut self) -> Result<&Round, Error> {
        let (start, before) = (Instant::now(), self.store.coordinator_bytes());
        let played = self.play(self.rounds() + 1);
        self.progress.apart.coordination += self.store.coordinator_bytes() - before;
        let (absent, outcome) = played?;

        let (round, seconds, progress) =
            (self.rounds(), start.elapsed().as_secs_f64(), &mut self.progress);
        progress.seconds += seconds;
        progress.incidents += outcome.incidents;
        progress.trained_users += outcome.trained;
        let (bytes, absent_databases) = (progress.ledger.traffic.into(), absent.len());
        for database in absent.iter() {
            *progress.absences.entry(database).or_default() += 1;
        }
        let (incidents, trained) = (outcome.incidents, progress.trained_users);
        let mut loss = Mean::default();
        for &(of_user, samples) in &outcome.losses {
            loss.add(of_user, samples);
        }
        progress.history.push(Round {
            round,
            seconds,
            bytes,
            absent_databases,
            incidents,
            train_loss: loss.value(),
            metrics: None,
        });

        let all_diverged = trained > 0 && progress.incidents.diverged_users == trained;
        if all_diverged && (trained >= HOPELESS_AFTER_USERS || self.is_finished()) {
            return Err(Error::Diverged(trained));
        }
        self.job.warn_of(round, &outcome);
        if self.is_finished() && self.desk.is_none() {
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
        let writers = ((progress.history.len() * cohort) as u64)
            .saturating_sub(progress.incidents.dropped_users);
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
    fn play(&mut self, round: usize) -> Result<(DatabaseSet, Outcome), Error> {
        let (mut ledger, mut plays) = (self.progress.ledger.clone(), 1);
        let (turn, mut outcome) = loop {
            let (turn, outcome) = self.tally_and_train(round, plays < MOST_PLAYS, &mut ledger)?;
            if !outcome.needs_replay {
                break (turn, outcome);
            }
            tracing::warn!("round {round} starts again, since a worker was lost after its tally");
            plays += 1;
        };

        ledger.rounds = round;
        ledger.predicted_cost_sum += self.store.predicted_cost(turn.absent);
        if let Some(folder) = &self.state_folder {
            folder.keep(round, &outcome.kept)?;
        }
        self.commit(&mut outcome, &ledger.note())?;
        outcome.incidents.dropped_users = (self.job.settings.cohort - outcome.writes.len()) as u64;
        self.states.0.extend(outcome.kept.drain(..));
        self.progress.ledger = ledger;
        if self.progress.instance.is_some() {
            tracing::info!(target: "pruw_engine::commits", "committed round {round} with {} users", outcome.writes.len());
        }
        Ok((turn.absent.iter().chain(self.store.absent().iter()).collect(), outcome))
    }

    fn tally_and_train(
        &mut self,
        round: usize,
        may_be_replayed: bool,
        ledger: &mut Ledger,
    ) -> Result<(Turn, Outcome), Error> {
        let settings = self.job.settings.clone();
        let mut users = cohort(&settings, self.job.learner.users(), round);
        let mut turn = self.store.roll_call(outage(&settings, round))?;
        let mut failure = None;
        if settings.cohort > 1 {
            let mut tally =
                self.assign(Assignment::new(Phase::Tally, round, turn, users), ledger)?;
            self.commit(&mut tally, &self.progress.ledger.note())?;
            // Whoever is not in the tally must not write, or the shares would add up to over one.
            users = tally.writes.iter().map(|(user, _)| *user).collect();
            failure = tally.failure;
            turn = self.store.turn()?;
        }
        let mut assignment = Assignment::new(Phase::Train, round, turn, users);
        assignment.may_be_replayed = may_be_replayed;
        let outcome = self.assign(assignment, ledger)?;
        if !outcome.writes.is_empty() {
            self.failed_users = 0;
        } else if let Some(cause) =
            outcome.failure.clone().or(failure).filter(|_| !outcome.needs_replay)
        {
            self.failed_users += settings.cohort;
            if self.failed_users >= HOPELESS_AFTER_FAILURES.min(settings.rounds * settings.cohort) {
                return Err(Error::NoWrites { users: self.failed_users, cause });
            }
        }
        Ok((turn, outcome))
    }

    fn assign(&mut self, assignment: Assignment, ledger: &mut Ledger) -> Result<Outcome, Error> {
        if let Some(desk) = &self.desk {
            let mut work = desk.assign(assignment)?;
            ledger.traffic += work.traffic;
            let failure = work.failures.pop();
            if failure.is_some() {
                // It ends the round only if the coordinator misses too many databases as well.
                self.store.roll_call(DatabaseSet::EMPTY)?;
            }
            return Ok(Outcome {
                writes: work.writes,
                failure,
                needs_replay: work.needs_replay,
                ..Outcome::default()
            });
        }
        let recall = |user| Ok(self.states.0.get(&user).cloned());
        let access = self.store.access(assignment.turn);
        let outcome = users::carry_out(&self.job, &*access, &assignment, &recall)?;
        ledger.traffic += access.traffic();
        Ok(outcome)
    }

    /// Commits the writes of `outcome`, less those users' of which a database lacks one.
    fn commit(&mut self, outcome: &mut Outcome, note: &[u8]) -> Result<(), Error> {
        loop {
            let missing = match self.store.commit(receipts(outcome), note.into()) {
                Err(Error::Protocol(pruw_protocol::Error::Unstaged(missing))) => missing,
                committed => return committed,
            };
            let is_missing = |receipt: &Receipt| missing.contains(&receipt.write);
            for (user, _) in
                outcome.writes.extract_if(.., |(_, receipts)| receipts.iter().any(is_missing))
            {
                tracing::warn!("a database lacks a write of user {user}, who counts as dropped");
                outcome.kept.retain(|(keeper, _)| *keeper != user);
            }
        }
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

fn receipts(outcome: &Outcome) -> Vec<Receipt> {
    outcome.writes.iter().flat_map(|(_, receipts)| receipts).copied().collect()
}
