//! Finding each user's share of an average, without anyone learning who shares a submodel.
//!
//! Every table has a private counter for each submodel. Users first add their weights to the counters
//! of their rows. After a commit each reads its totals, and scales its change by its own part of them.

use pruw_model::storage::{TableId, Values};
use pruw_model::{Error, PhaseReport, TableWish};
use pruw_protocol::Port;
use pruw_protocol::threads::*;

use super::batch::{Member, UserBatch};
use crate::access::interface::{Access, RowWrite};

/// Adds each member's weights to the counters of its rows, in every table.
pub(super) async fn add_weights(batch: &UserBatch<'_, impl Access>) -> Result<PhaseReport, Error> {
    let writes = batch.members.iter().map(|member| (member.id, Vec::new())).collect();
    let mut report = PhaseReport { writes, ..PhaseReport::default() };
    for table in 0..batch.job.tables.len() {
        let target = TableId::Tally(table);
        let write_of = |member: &Member| {
            let TableWish { rows, weights, .. } = &member.wishes.tables[table];
            let deltas = weights.iter().map(|&weight| Values::Fixed(vec![weight as i32])).collect();
            let ticket = batch.access.open(target, member.wanted(table))?;
            Ok(RowWrite { user: member.id, rows: rows.clone(), ticket, deltas, counted: None })
        };
        let writes = batch.members.par_iter().map(write_of).collect::<Result<_, Error>>()?;
        batch.stage(vec![(target, writes)], &mut report).await?;
    }
    Ok(report)
}

/// Each member's share of the average of each of its rows of `table`.
pub(super) async fn shares(
    batch: &UserBatch<'_, impl Access>,
    port: &Port,
    table: usize,
) -> Result<Vec<Vec<f64>>, Error> {
    let tallies = if batch.job.resolved.has_tally {
        Some(batch.access.read(port, TableId::Tally(table), &batch.wanted(table)).await?)
    } else {
        None
    };
    let mut all_shares = Vec::new();
    for (place, member) in batch.members.iter().enumerate() {
        let mut shares = Vec::new();
        for (row, &weight) in member.wishes.tables[table].weights.iter().enumerate() {
            let weight = weight as f64;
            let total = tallies.as_ref().map_or(weight, |tallies| tallies[place].rows[row].count());
            // A total below the user's own weight means that it is not in the tally.
            shares.push(if weight > 0.0 && total >= weight { weight / total } else { 0.0 });
        }
        all_shares.push(shares);
    }
    Ok(all_shares)
}
