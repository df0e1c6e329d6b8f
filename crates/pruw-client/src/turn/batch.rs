//! Users whose messages travel together.

use pruw_model::storage::TableId;
use pruw_model::{Error, Job, Learner, PhaseReport, State, Wishes};
use pruw_protocol::Operation;
use pruw_protocol::Port;

use super::losses::KeptLosses;
use crate::access::interface::{Access, RowWrite, Wanted};

/// The most visits in one request to a database.
pub const BATCH_VISITS: usize = 8192;
/// The most parameters that one batch of users reads.
pub const BATCH_PARAMETERS: usize = 1 << 24;

/// Gives the state with which a user begins the round.
pub(crate) type Recall<'a> = dyn Fn(usize) -> Option<State> + Sync + 'a;

/// Is given the states that users have kept, before their writes leave.
pub(crate) type Secure<'a> = dyn Fn(&[(usize, State)]) -> Result<(), Error> + Sync + 'a;

pub(super) struct Member {
    pub(super) id: usize,
    pub(super) wishes: Wishes,
}

impl Member {
    pub(super) fn wanted(&self, table: usize) -> Wanted<'_> {
        Wanted { user: self.id, rows: &self.wishes.tables[table].rows }
    }
}

pub(super) struct UserBatch<'a, A> {
    pub(super) job: &'a Job,
    pub(super) learner: &'a dyn Learner,
    pub(super) access: &'a A,
    pub(super) port: Port,
    pub(super) recall: &'a Recall<'a>,
    pub(super) secure: &'a Secure<'a>,
    pub(super) leaves_early: bool,
    pub(super) losses: &'a KeptLosses,
    pub(super) round: usize,
    pub(super) members: &'a [Member],
}

impl<A: Access> UserBatch<'_, A> {
    /// Each member's rows of `table`.
    pub(super) fn wanted(&self, table: usize) -> Vec<Wanted<'_>> {
        self.members.iter().map(|member| member.wanted(table)).collect()
    }

    /// Stages one write to each target for each user of `report`, in its order, and adds the receipts to theirs.
    pub(super) async fn stage(
        &self,
        writes: Vec<(TableId, Vec<RowWrite>)>,
        report: &mut PhaseReport,
    ) -> Result<(), Error> {
        let stage = |(target, writes)| {
            Operation::new(|port| async move { self.access.stage(&port, target, writes).await })
        };
        for staged in self.port.together(writes.into_iter().map(stage).collect()).await {
            for ((_, receipts), more) in report.writes.iter_mut().zip(staged?) {
                receipts.extend(more);
            }
        }
        Ok(())
    }
}
