//! Users measuring the model, and adding what they found to the totals.

use pruw_model::storage::{TableId, Values};
use pruw_model::{Error, Job, LocalRound, PhaseReport, UserSums, totals};
use pruw_protocol::Operation;
use pruw_protocol::threads::*;

use super::batch::{Member, UserBatch};
use super::train::call_learner;
use crate::access::interface::{Access, RowWrite, Wanted};

/// Has each member add the loss of its training in this round.
pub(super) async fn add_losses(batch: &UserBatch<'_, impl Access>) -> Result<PhaseReport, Error> {
    let mut rows = Vec::new();
    for &Member { id: user, .. } in batch.members {
        let row = totals::encode(&batch.losses.of(batch.round, user), &totals::of_loss());
        rows.push(row.map_err(|problem| Error::User { user, problem })?);
    }
    add_to_totals(batch, rows).await
}

/// Has each member read its submodels, measure them, and add what it found.
pub(super) async fn evaluate(batch: &UserBatch<'_, impl Access>) -> Result<PhaseReport, Error> {
    let mut by_member: Vec<Vec<_>> = batch.members.iter().map(|_| Vec::new()).collect();
    for (table, part) in batch.job.evaluated_tables().into_iter().enumerate() {
        let all_read =
            batch.access.look(&batch.port, table, &batch.wanted(table), part.visits).await?;
        for (tables, read) in by_member.iter_mut().zip(all_read) {
            tables.push(read);
        }
    }
    if batch.leaves_early {
        return Ok(PhaseReport::default());
    }
    let row_of = |(member, tables): (&Member, Vec<Option<Vec<Values>>>)| {
        // A user whose rows found no buckets has nothing to measure.
        match tables.into_iter().collect::<Option<Vec<_>>>() {
            Some(tables) => measure(batch, member, &tables),
            None => Ok(totals::of_nobody()),
        }
    };
    let rows = batch
        .members
        .par_iter()
        .zip(by_member)
        .with_max_len(1)
        .map(row_of)
        .collect::<Result<_, _>>()?;
    add_to_totals(batch, rows).await
}

fn measure(
    batch: &UserBatch<'_, impl Access>,
    member: &Member,
    tables: &[Vec<Values>],
) -> Result<Vec<i32>, Error> {
    let Job { settings, seeds, arithmetic, user_measures, .. } = batch.job;
    let Member { id, ref wishes } = *member;
    let mut sums = UserSums::default();
    if wishes.samples > 0 {
        let schema = batch.learner.schema();
        let held = wishes.held(schema);
        let rows = schema.join(tables.iter().map(|rows| arithmetic.floats(rows)));
        let turn =
            LocalRound::new(id, batch.round, settings, *seeds, wishes, &held, (batch.recall)(id));
        sums = call_learner(&turn, "evaluating", || batch.learner.evaluate_user(&turn, &rows))?;
    }
    totals::encode(&sums, user_measures).map_err(|problem| Error::User { user: id, problem })
}

async fn add_to_totals(
    batch: &UserBatch<'_, impl Access>,
    rows: Vec<Vec<i32>>,
) -> Result<PhaseReport, Error> {
    let mut report = PhaseReport::default();
    let mut writes = Vec::new();
    for (&Member { id: user, .. }, row) in batch.members.iter().zip(rows) {
        let ticket = batch.access.open(TableId::Totals, Wanted { user, rows: &[0] })?;
        writes.push(RowWrite {
            user,
            rows: vec![0],
            ticket,
            deltas: vec![Values::Fixed(row)],
            counted: None,
        });
        report.writes.push((user, Vec::new()));
    }
    batch.stage(vec![(TableId::Totals, writes)], &mut report).await?;
    Ok(report)
}

/// Reads the row of totals, as any user may, and gives the bytes that this took.
pub fn read_totals(access: &impl Access) -> Operation<'_, Result<(Vec<i32>, u64), Error>> {
    Operation::new(|port| async move {
        let mut read =
            access.read(&port, TableId::Totals, &[Wanted { user: 0, rows: &[0] }]).await?;
        Ok((read.remove(0).rows.remove(0).into_fixed(), access.traffic(TableId::Totals).total()))
    })
}
