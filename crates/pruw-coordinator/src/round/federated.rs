//! The coordinator's side of what users measure: a step between two rounds, and one read of its totals.

use pruw_model::storage::TableId;
use pruw_model::storage::totals::LOSS;
use pruw_model::{Error, Learner, Metrics, totals};
use pruw_protocol::{Assignment, Phase};

use super::draw;
use super::screening::MOST_PLAYS;
use super::training_loop::TrainingLoop;
use crate::store::retry::Halt;

impl TrainingLoop {
    /// Has some users evaluate the present model, and adds what they found to the `metrics`.
    pub fn evaluate_by_users(
        &mut self,
        learner: &dyn Learner,
        metrics: &mut Metrics,
    ) -> Result<(), Error> {
        let round = self.progress.ledger.rounds;
        let users =
            if self.job.settings.has_fleet() { Vec::new() } else { draw::evaluators(&self.job) };
        let (row, writers) = self.gather(learner, Phase::Evaluation, &users)?;
        let mut found = totals::decode(&row, &self.job.user_measures);
        // Simulated users drop out because the settings say so.
        if !self.users.reports_training() {
            found.federated.dropped_users = users.len().saturating_sub(writers) as u64;
        }
        if found.federated.is_partial() {
            learner.notices().warn("partial evaluation", || {
                format!("after round {round}, only {writers} of {} users measured, so `keep_best` and `patience` skip that", users.len())
            });
        }
        if found.federated.samples == 0 {
            learner.notices().warn("no samples", || {
                format!(
                    "after round {round}, users measured no samples: they have none held out, or too \
                     few took part"
                )
            });
        }
        metrics.not_finite.extend(found.not_finite.iter().map(|name| format!("federated.{name}")));
        metrics.federated = Some(found.federated);
        Ok(())
    }

    /// The mean training loss of the `writers` of the last round.
    pub fn gather_loss(
        &mut self,
        learner: &dyn Learner,
        writers: &[usize],
    ) -> Result<Option<f64>, Error> {
        let (row, _) = self.gather(learner, Phase::TrainingLoss, writers)?;
        Ok(totals::decode(&row, &totals::of_loss()).federated.measures.remove(LOSS))
    }

    /// The sum of the `users`' rows, and how many are in it. All bytes of it are counted apart.
    fn gather(
        &mut self,
        learner: &dyn Learner,
        phase: Phase,
        users: &[usize],
    ) -> Result<(Vec<i32>, usize), Error> {
        let bytes_before = self.store.coordinator_bytes();
        let mut plays = 1;
        let outcome = loop {
            match self.try_to_gather(learner, phase, users, plays) {
                Ok(row) => break Ok(row),
                Err(Halt::PlayAgain(_)) if plays < MOST_PLAYS || self.job.settings.has_fleet() => {
                    plays += 1
                }
                Err(Halt::PlayAgain(reason)) => break Err(reason.into_error()),
                Err(Halt::Failed(error)) => break Err(error),
            }
        };
        self.progress.coordinator_bytes.federated += self.store.coordinator_bytes() - bytes_before;
        outcome
    }

    fn try_to_gather(
        &mut self,
        learner: &dyn Learner,
        phase: Phase,
        users: &[usize],
        plays: usize,
    ) -> Result<(Vec<i32>, usize), Halt> {
        let round = self.progress.ledger.rounds;
        self.store.take_attendance(draw::outage(&self.job.settings, round))?;
        let staged = self.begin_step()?;
        // Like a tally, this step changes neither the model nor a user's state.
        let mut assignment = Assignment::new(phase, round, staged.turn(), users.into());

        assignment.may_be_replayed = plays < MOST_PLAYS;
        assignment.states = self.state_check(users);
        let mut report = self.users.carry_out(&self.job, learner, &mut *self.store, assignment)?;
        self.progress.coordinator_bytes.federated +=
            report.traffic.total() + report.traffic.behind_gateway;

        let mut visits = vec![0; TableId::Totals.index(self.job.tables.len())];
        visits.push(totals::TABLE.visits);
        let screened = self.screen(staged, &mut report, (phase, round), &visits, plays == 1)?;
        // The caller counts any relayed bytes with the coordinator's others.
        self.store.commit_tally(screened, self.progress.ledger.note(), &mut 0)?;

        let turn = self.store.begin_step(self.verification)?.turn();
        let (row, bytes) = self.users.read_totals(&self.job, turn)?;
        self.progress.coordinator_bytes.federated += bytes;
        Ok((row, report.writes.len()))
    }
}
