//! Users carrying out one phase of a round, on a device, in a worker or in a simulation.

use pruw_model::storage::TableId;
use pruw_model::{Error, Job, Learner, PhaseReport, Wishes};
use pruw_protocol::threads::*;
use pruw_protocol::{Assignment, Link, Operation, Phase, Port};

use super::batch::Secure;
use super::batch::{BATCH_PARAMETERS, BATCH_VISITS, Member, Recall, UserBatch};
use super::losses::KeptLosses;
use super::{measure, tally, train};
use crate::Client;
use crate::access::interface::Access;

/// The users of one assignment, with all that they need to stage their writes.
pub struct UsersTurn<'a, A> {
    /// What they and the coordinator have agreed on.
    pub job: &'a Job,
    /// The model and their data.
    pub learner: &'a dyn Learner,
    /// Their side of the store, for this step.
    pub access: &'a A,
    /// Who they are, and what they must do.
    pub assignment: &'a Assignment,
    /// Gives the state with which a user begins.
    pub recall: &'a Recall<'a>,
    /// Is given the states that users have kept, before their writes leave.
    pub secure: &'a Secure<'a>,
    /// This must be the same from one turn to the next.
    pub losses: &'a KeptLosses,
}

impl<A: Access> UsersTurn<'_, A> {
    /// Begins the turn, for the caller to drive. It takes one batch of users after the other.
    pub fn start(&self) -> Operation<'_, Result<PhaseReport, Error>> {
        Operation::new(|port| self.through(port))
    }

    pub(crate) async fn through(&self, port: Port) -> Result<PhaseReport, Error> {
        let mut reports = Vec::new();
        for members in self.members()?.chunks(self.batch_size()) {
            reports.push(self.run(port.clone(), members).await?);
        }
        Ok(self.sum_up(reports))
    }

    /// Takes the turn over a blocking `link`, with batches side by side in rayon's current pool.
    pub fn over(&self, link: &dyn Link) -> Result<PhaseReport, Error> {
        let members = self.members()?;
        let batches = members.par_chunks(self.batch_size()).with_max_len(1);
        let reports =
            batches.map(|members| Operation::new(|port| self.run(port, members)).over(link));
        Ok(self.sum_up(reports.collect::<Result<_, _>>()?))
    }

    /// All users are asked for their wishes first. Where they take turns, as in Python, asking one later
    /// would wait for another's training, and then nobody would train during the read.
    fn members(&self) -> Result<Vec<Member>, Error> {
        let Assignment { phase, round, ref users, .. } = *self.assignment;
        let ask = |&id: &usize| {
            let wishes = match phase {
                Phase::Tally | Phase::Train => self.job.wishes(self.learner, id, round)?,
                Phase::Evaluation => self.job.evaluation_wishes(self.learner, id, round)?,
                Phase::TrainingLoss => Wishes::default(),
            };
            Ok(Member { id, wishes })
        };
        users.par_iter().map(ask).collect()
    }

    /// A database serves a batch in one pass over its shard.
    fn batch_size(&self) -> usize {
        let Assignment { phase, ref users, .. } = *self.assignment;
        let tables = match phase {
            Phase::Tally | Phase::Train => self.access.travelling(&self.job.tables),
            Phase::Evaluation => self.job.evaluated_tables(),
            Phase::TrainingLoss => return BATCH_VISITS,
        };
        let mut size = BATCH_VISITS / tables.iter().map(|table| table.visits).max().unwrap_or(1);
        if phase != Phase::Tally {
            let parameters: usize = tables.iter().map(|table| table.visits * table.shape.len).sum();
            let per_thread = users.len().div_ceil(current_num_threads());
            size = size
                .min(per_thread)
                .min(self.access.best_batch())
                .min(BATCH_PARAMETERS / parameters);
        }
        size.max(1)
    }

    async fn run(&self, port: Port, members: &[Member]) -> Result<PhaseReport, Error> {
        let Self { job, learner, access, assignment, recall, secure, losses } = *self;
        let batch = UserBatch {
            job,
            learner,
            access,
            port,
            recall,
            secure,
            leaves_early: assignment.leaves_early,
            losses,
            round: assignment.round,
            members,
        };
        match assignment.phase {
            Phase::Tally => tally::add_weights(&batch).await,
            Phase::Train => train::read_train_and_write(&batch).await,
            Phase::Evaluation => measure::evaluate(&batch).await,
            Phase::TrainingLoss => measure::add_losses(&batch).await,
        }
    }

    fn sum_up(&self, batches: Vec<PhaseReport>) -> PhaseReport {
        let mut report = PhaseReport::of_batches(batches);
        for table in 0..self.job.tables.len() {
            let mut traffic = self.access.traffic(TableId::Parameters(table));
            traffic += self.access.traffic(TableId::Tally(table));
            report.traffic += traffic;
            report.table_traffic.push(traffic);
        }
        report.traffic += self.access.traffic(TableId::Totals);
        report.liars = self.access.client().map(Client::liars).unwrap_or_default();
        report
    }
}
