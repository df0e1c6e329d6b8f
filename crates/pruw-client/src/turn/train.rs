//! Users reading their rows, training them, and staging their share of the change.

use std::panic::{AssertUnwindSafe, catch_unwind};

use pruw_model::storage::TableId;
use pruw_model::tables::{Rows, Schema};
use pruw_model::{
    Error, Incidents, Job, Learned, LocalRound, Mistake, PhaseReport, Purpose, Settings, State,
    UserError, Written, message_of, seeds,
};
use pruw_protocol::Operation;
use pruw_protocol::threads::*;
use rand::RngExt;

use super::batch::{Member, UserBatch};
use super::tally;
use crate::access::interface::{Access, RowWrite, RowsRead};

/// What one user read of one table, with its share of each row's average.
struct Reading {
    read: RowsRead,
    shares: Vec<f64>,
}

/// What came of one user's training.
struct Trained {
    id: usize,
    samples: usize,
    learned: Learned,
    incidents: Incidents,
    /// There is one for each table.
    writes: Vec<RowWrite>,
}

pub(super) async fn read_train_and_write(
    batch: &UserBatch<'_, impl Access>,
) -> Result<PhaseReport, Error> {
    let all_read = read(batch).await?;
    if batch.learner.trains_elsewhere() {
        for (member, readings) in batch.members.iter().zip(&all_read) {
            hand_over(batch, member, readings);
        }
        batch.port.pause().await;
    }
    let members = batch.members.par_iter().zip(all_read).with_max_len(1);
    let all_trained: Vec<Trained> = members
        .filter(|(member, _)| {
            !batch.leaves_early && !drops_out(&batch.job.settings, batch.round, member.id)
        })
        .map(|(member, readings)| train(batch, member, readings, (batch.recall)(member.id)))
        .collect::<Result<_, _>>()?;

    let mut report = PhaseReport::default();
    let mut by_table: Vec<Vec<RowWrite>> = batch.job.tables.iter().map(|_| Vec::new()).collect();
    for Trained { id, samples, learned, incidents, writes } in all_trained {
        report.writes.push((id, Vec::new()));
        report.incidents += incidents;
        report.trained += u64::from(samples > 0);
        if batch.job.settings.federated_loss {
            batch.losses.keep(batch.round, id, (learned.loss.value(), samples));
        }
        if let Some(loss) = learned.loss.value() {
            report.losses.push((loss, samples));
        }
        if let Some(state) = learned.kept {
            report.kept.push((id, state));
        }
        for (all, write) in by_table.iter_mut().zip(writes) {
            all.push(write);
        }
    }
    (batch.secure)(&report.kept)?;
    batch.stage((0..).map(TableId::Parameters).zip(by_table).collect(), &mut report).await?;
    Ok(report)
}

/// Returns what each member of the batch read of each table.
async fn read(batch: &UserBatch<'_, impl Access>) -> Result<Vec<Vec<Reading>>, Error> {
    let of_table = |table| {
        Operation::new(|port| async move {
            let shares = tally::shares(batch, &port, table).await?;
            Ok::<_, Error>((
                batch.access.read(&port, TableId::Parameters(table), &batch.wanted(table)).await?,
                shares,
            ))
        })
    };
    let mut by_member: Vec<Vec<Reading>> = batch.members.iter().map(|_| Vec::new()).collect();
    for table in batch.port.together((0..batch.job.tables.len()).map(of_table).collect()).await {
        let (all_read, all_shares) = table?;
        for ((readings, read), shares) in by_member.iter_mut().zip(all_read).zip(all_shares) {
            readings.push(Reading { read, shares });
        }
    }
    Ok(by_member)
}

fn rows_in(job: &Job, schema: &Schema, readings: &[Reading]) -> Rows {
    schema.join(readings.iter().map(|reading| job.arithmetic.floats(&reading.read.rows)))
}

fn hand_over(
    batch: &UserBatch<'_, impl Access>,
    Member { id, wishes }: &Member,
    readings: &[Reading],
) {
    let Job { settings, seeds, .. } = batch.job;
    let schema = batch.learner.schema();
    if wishes.samples > 0 {
        let held = wishes.held(schema);
        let local_round =
            LocalRound::new(*id, batch.round, settings, *seeds, wishes, &held, (batch.recall)(*id));
        batch.learner.hand_over(&local_round, &rows_in(batch.job, schema, readings));
    }
}

fn train(
    batch: &UserBatch<'_, impl Access>,
    Member { id, wishes }: &Member,
    readings: Vec<Reading>,
    state: Option<State>,
) -> Result<Trained, Error> {
    let Job { settings, seeds, arithmetic, clipping, changes, .. } = batch.job;
    let schema = batch.learner.schema();
    let held = wishes.held(schema);
    let mut rows = rows_in(batch.job, schema, &readings);
    let untrained = clipping.is_some().then(|| rows.clone());

    let local_round =
        LocalRound::new(*id, batch.round, settings, *seeds, wishes, &held, state.clone());
    if wishes.samples > 0 {
        call_learner(&local_round, "training", || batch.learner.train(&local_round, &mut rows))?;
    }
    // A user whose rows found no buckets has trained on zeros, so that it takes as long as any other.
    let is_unplaced = !readings.iter().all(|reading| reading.read.ticket.fits());
    let has_diverged = !is_unplaced && !rows.are_finite();
    let is_void = has_diverged || is_unplaced;
    if let (Some(clipping), Some(untrained)) = (clipping, untrained) {
        clipping.clip(&untrained, &mut rows);
    }
    // What came with a void model would spoil the user's later rounds too.
    let mut learned = if is_void { Learned::default() } else { local_round.finish() };

    let mut incidents = Incidents {
        diverged_users: has_diverged.into(),
        unplaced_users: is_unplaced.into(),
        ..Incidents::default()
    };
    let mut rounding = seeds.stream(Purpose::Rounding, batch.round, *id);
    let mut written = changes.is_some().then(|| Written::in_state(state.as_deref()));
    let mut writes = Vec::new();
    let tables = readings.into_iter().zip(schema.split(&rows, &held)).zip(&wishes.tables);
    for (table, ((Reading { read, shares }, mut trained), wish)) in tables.enumerate() {
        // Every writer writes a table's only row, so that needs neither bits nor memory.
        let mut memory = written.as_mut().filter(|_| batch.job.tables[table].shape.submodels > 1);
        let mut deltas = Vec::new();
        let mut counted = Vec::new();
        for ((before, share), &row) in read.rows.iter().zip(shares).zip(&wish.rows) {
            let after = trained.split_off(..before.len()).unwrap_or_default();
            let mut counts = !is_void && share > 0.0;
            if let Some(memory) = &mut memory {
                counts = counts
                    && !wish.without_data.contains(&row)
                    && memory.add(table, row, before.checksum(), batch.round);
            }
            let (delta, clamped) = match (clipping, changes) {
                _ if !counts => (before.zeros_like(), 0),
                (Some(clipping), _) => (clipping.encode(after, rounding.random()), 0),
                (_, Some(changes)) => changes[table].encode(
                    &arithmetic.floats(std::slice::from_ref(before)),
                    after,
                    rounding.random(),
                ),
                _ => arithmetic.step(before, after, share, rounding.random()),
            };
            incidents.clamped_values += clamped as u64;
            deltas.push(delta);
            counted.push(counts);
        }
        let counted = memory.is_some().then_some(counted);
        writes.push(RowWrite {
            user: *id,
            rows: wish.rows.clone(),
            ticket: read.ticket,
            deltas,
            counted,
        });
    }
    if let Some(written) = written {
        learned.kept = Some(written.into_state(learned.kept.as_deref(), state.as_deref()));
    }
    Ok(Trained { id: *id, samples: wishes.samples, learned, incidents, writes })
}

/// Makes a `call` to the learner, which is `doing` something for a user. A panic becomes an error that
/// names the user and the round.
pub(super) fn call_learner<T>(
    local_round: &LocalRound,
    doing: &'static str,
    call: impl FnOnce() -> Result<T, Error>,
) -> Result<T, Error> {
    let LocalRound { user, round, .. } = *local_round;
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(outcome) => outcome,
        Err(panic) => {
            let problem = match panic.downcast::<Mistake>() {
                Ok(mistake) => UserError::Training(mistake.0),
                Err(panic) => {
                    UserError::Panicked { doing, round, message: message_of(&*panic).into() }
                }
            };
            Err(Error::User { user, problem })
        }
    }
}

/// Whether `user` is simulated to drop out of `round` between reading and writing.
fn drops_out(settings: &Settings, round: usize, user: usize) -> bool {
    let mut rng = seeds::stream(settings.seed, Purpose::Dropout, round, user);
    rng.random_bool(settings.user_dropout_rate)
}
