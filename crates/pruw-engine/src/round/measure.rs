//! Users measuring the model, and adding what they found to the totals.

use pruw_net::Totals;
use rayon::prelude::*;

use super::batch::{BATCH_PARAMETERS, BATCH_VISITS, Member, Recall};
use super::report::PhaseReport;
use super::train::call_learner;
use crate::federated::{losses, totals};
use crate::job::Job;
use crate::store::arithmetic::Values;
use crate::store::interface::{Access, RowWrite, TableId, Wanted};
use crate::{Error, Learner, LocalRound, UserSums};

/// All that users need in order to measure after one round.
pub(super) struct Measuring<'a> {
    pub(super) job: &'a Job,
    pub(super) learner: &'a dyn Learner,
    pub(super) access: &'a dyn Access,
    pub(super) round: usize,
    pub(super) recall: &'a Recall<'a>,
}

impl Measuring<'_> {
    /// Has the `users` stage their rows of the totals of this `kind`.
    pub(super) fn add_to_totals(
        &self,
        kind: Totals,
        users: &[usize],
    ) -> Result<PhaseReport, Error> {
        let batches = users.par_chunks(self.batch_size(kind, users.len())).with_max_len(1);
        let reports = batches.map(|users| {
            let rows = match kind {
                Totals::TrainingLoss => users.iter().map(|&user| self.loss_of(user)).collect(),
                _ => self.evaluate(users),
            };
            self.stage(users, rows?)
        });
        Ok(PhaseReport::of_batches(reports.collect::<Result<_, _>>()?))
    }

    fn batch_size(&self, kind: Totals, users: usize) -> usize {
        if kind == Totals::TrainingLoss {
            return BATCH_VISITS;
        }
        let mut size = users.div_ceil(rayon::current_num_threads()).min(self.access.best_batch());
        for table in self.job.evaluated_tables() {
            let parameters = table.visits * table.shape.len;
            size = size.min(BATCH_VISITS / table.visits).min(BATCH_PARAMETERS / parameters);
        }
        size.max(1)
    }

    fn loss_of(&self, user: usize) -> Result<Vec<i32>, Error> {
        totals::encode(&self.job.losses.of(self.round, user), &losses::measures())
            .map_err(|problem| Error::User { user, problem })
    }

    /// Each user's row of the totals, once it has read its submodels and measured them.
    fn evaluate(&self, users: &[usize]) -> Result<Vec<Vec<i32>>, Error> {
        let mut members = Vec::new();
        for &id in users {
            members.push(Member {
                id,
                wishes: self.job.evaluation_wishes(self.learner, id, self.round)?,
            });
        }
        let mut by_member: Vec<Vec<_>> = members.iter().map(|_| Vec::new()).collect();
        for (table, part) in self.job.evaluated_tables().enumerate() {
            let wanted: Vec<Wanted> = members.iter().map(|member| member.wanted(table)).collect();
            for (tables, read) in
                by_member.iter_mut().zip(self.access.look(table, &wanted, part.visits)?)
            {
                tables.push(read);
            }
        }
        let measure = |(member, tables): (&Member, Vec<Option<Vec<Values>>>)| {
            // A user whose rows found no buckets has nothing to measure.
            match tables.into_iter().collect::<Option<Vec<_>>>() {
                Some(tables) => self.measure(member, &tables),
                None => Ok(totals::of_nobody()),
            }
        };
        members.par_iter().zip(by_member).with_max_len(1).map(measure).collect()
    }

    fn measure(&self, member: &Member, tables: &[Vec<Values>]) -> Result<Vec<i32>, Error> {
        let Job { settings, arithmetic, user_measures, .. } = self.job;
        let Member { id, ref wishes } = *member;
        let mut sums = UserSums::default();
        if wishes.samples > 0 {
            let schema = self.learner.schema();
            let held = wishes.held(schema);
            let rows = schema.join(tables.iter().map(|rows| arithmetic.floats(rows)));
            let turn = LocalRound::new(id, self.round, settings, wishes, &held, (self.recall)(id));
            sums = call_learner(&turn, "evaluating", || self.learner.evaluate_user(&turn, &rows))?;
        }
        totals::encode(&sums, user_measures).map_err(|problem| Error::User { user: id, problem })
    }

    fn stage(&self, users: &[usize], rows: Vec<Vec<i32>>) -> Result<PhaseReport, Error> {
        let mut writes = Vec::new();
        for (&user, row) in users.iter().zip(rows) {
            let ticket = self.access.open(TableId::Totals, &[0])?;
            writes.push(RowWrite { user, rows: vec![0], ticket, deltas: vec![Values::Fixed(row)] });
        }
        let receipts = self.access.stage(TableId::Totals, writes)?;
        let writes = users.iter().copied().zip(receipts).collect();
        Ok(PhaseReport { writes, ..PhaseReport::default() })
    }
}
