//! Users whose messages travel together.

use super::report::PhaseReport;
use crate::job::Job;
use crate::states::held::State;
use crate::store::interface::{Access, RowWrite, Target, Wanted};
use crate::wishes::Wishes;
use crate::{Error, Learner};

/// Gives the state with which a user begins the round.
pub(crate) type Recall<'a> = dyn Fn(usize) -> Option<State> + Sync + 'a;

pub(super) struct Member {
    pub(super) id: usize,
    pub(super) wishes: Wishes,
}

pub(super) struct UserBatch<'a> {
    pub(super) job: &'a Job,
    pub(super) learner: &'a dyn Learner,
    pub(super) access: &'a dyn Access,
    pub(super) round: usize,
    pub(super) members: &'a [Member],
}

impl UserBatch<'_> {
    /// Each member's rows of `table`.
    pub(super) fn wanted(&self, table: usize) -> Vec<Wanted<'_>> {
        let mut all = Vec::new();
        for member in self.members {
            all.push(Wanted { user: member.id, rows: &member.wishes.tables[table].rows });
        }
        all
    }

    /// Stages one write for each user of `report`, in its order, and adds the receipts to theirs.
    pub(super) fn stage(
        &self,
        target: Target,
        writes: Vec<RowWrite>,
        report: &mut PhaseReport,
    ) -> Result<(), Error> {
        let staged = self.access.stage(target, writes)?;
        for ((_, receipts), more) in report.writes.iter_mut().zip(staged) {
            receipts.extend(more);
        }
        Ok(())
    }
}
