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

impl<L: Learner + ?Sized> Run<L> {
    /// Trains one more round. It lands whole or not at all, and after an error the model is intact.
    pub fn step(&mut self) -> Result<&Round, Error> {
        let (start, before) = (Instant::now(), self.store.coordinator_bytes());
        let played = self.play(self.rounds() + 1);
        self.progress.apart.coordination += self.store.coordinator_bytes() - before;
        let (turn, outcome) = played?;

        let (round, seconds, progress) =
            (self.rounds(), start.elapsed().as_secs_f64(), &mut self.progress);
        progress.seconds += seconds;
        progress.incidents += outcome.incidents;
        progress.trained_users += outcome.trained;
        let (bytes, absent_databases) = (progress.ledger.traffic.into(), turn.absent.len());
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

    fn play(&mut self, round: usize) -> Result<(Turn, Outcome), Error> {
        let settings = self.job.settings.clone();
        let mut ledger = self.progress.ledger.clone();
        let mut users = cohort(&settings, self.job.learner.users(), round);
        let mut turn = self.store.roll_call(outage(&settings, round))?;
        if settings.cohort > 1 {
            let tally =
                self.assign(Assignment::new(Phase::Tally, round, turn, users), &mut ledger)?;
            // Whoever is not in the tally must not write, or the shares would add up to over one.
            users = tally.writes.iter().map(|(user, _)| *user).collect();
            self.store.commit(receipts(&tally), self.progress.ledger.note())?;
            turn = self.store.turn()?;
        }
        let mut outcome =
            self.assign(Assignment::new(Phase::Train, round, turn, users), &mut ledger)?;
        outcome.incidents.dropped_users = (settings.cohort - outcome.writes.len()) as u64;

        ledger.rounds = round;
        ledger.predicted_cost_sum += self.store.predicted_cost(turn.absent);
        if let Some(folder) = &self.state_folder {
            folder.keep(round, &outcome.kept)?;
        }
        self.store.commit(receipts(&outcome), ledger.note())?;
        self.states.0.extend(outcome.kept.drain(..));
        self.progress.ledger = ledger;
        Ok((turn, outcome))
    }

    fn assign(&self, assignment: Assignment, ledger: &mut Ledger) -> Result<Outcome, Error> {
        if let Some(desk) = &self.desk {
            let work = desk.assign(assignment)?;
            ledger.traffic += work.traffic;
            return Ok(Outcome { writes: work.writes, ..Outcome::default() });
        }
        let recall = |user| Ok(self.states.0.get(&user).cloned());
        let access = self.store.access(assignment.turn);
        let outcome = users::carry_out(&self.job, &*access, &assignment, &recall)?;
        ledger.traffic += access.traffic();
        Ok(outcome)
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
