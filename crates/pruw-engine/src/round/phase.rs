//! Users carrying out one phase of a round, in the coordinator's process or in a worker.

use pruw_net::{Assignment, Phase};
use pruw_plan::ModelPart;
use pruw_protocol::Client;
use rayon::prelude::*;

use super::batch::{BATCH_PARAMETERS, BATCH_VISITS, Member, Recall, UserBatch};
use super::measure::Measuring;
use super::report::PhaseReport;
use super::{tally, train};
use crate::job::Job;
use crate::store::interface::{Access, TableId};
use crate::{Error, Learner};

/// Has the users of `assignment` stage their writes, and counts their bytes.
pub(crate) fn carry_out(
    job: &Job,
    learner: &dyn Learner,
    access: &dyn Access,
    assignment: &Assignment,
    recall: &Recall,
) -> Result<PhaseReport, Error> {
    let round = assignment.round;
    let mut report = match assignment.totals {
        Some(kind) => Measuring { job, learner, access, round, recall }
            .add_to_totals(kind, &assignment.users)?,
        None => tally_or_train(job, learner, access, assignment, recall)?,
    };
    for table in 0..job.tables.len() {
        let mut traffic = access.traffic(TableId::Parameters(table));
        traffic += access.traffic(TableId::Tally(table));
        report.traffic += traffic;
        report.table_traffic.push(traffic);
    }
    report.traffic += access.traffic(TableId::Totals);
    report.liars = access.client().map(Client::liars).unwrap_or_default();
    Ok(report)
}

/// Users are taken in batches, which databases serve in one pass, and batches run in parallel.
fn tally_or_train(
    job: &Job,
    learner: &dyn Learner,
    access: &dyn Access,
    assignment: &Assignment,
    recall: &Recall,
) -> Result<PhaseReport, Error> {
    let round = assignment.round;
    // All users are asked first. Where they take turns, as in Python, asking one later would wait for
    // another's training, and then nobody would train during the read.
    let ask = |&id: &usize| Ok(Member { id, wishes: job.wishes(learner, id, round)? });
    let members = assignment.users.par_iter().map(ask).collect::<Result<Vec<_>, Error>>()?;

    let tables = access.travelling(&job.tables);
    let batches = members.par_chunks(batch_size(&tables, access, assignment)).with_max_len(1);
    let reports = batches.map(|members| {
        let batch = UserBatch { job, learner, access, round, members };
        match assignment.phase {
            Phase::Tally => tally::add_weights(&batch),
            Phase::Train => train::read_train_and_write(&batch, recall),
        }
    });
    Ok(PhaseReport::of_batches(reports.collect::<Result<_, _>>()?))
}

fn batch_size(tables: &[ModelPart], access: &dyn Access, assignment: &Assignment) -> usize {
    let users = assignment.users.len();
    let size = match assignment.phase {
        Phase::Tally => users,
        Phase::Train => {
            let parameters: usize = tables.iter().map(|table| table.visits * table.shape.len).sum();
            let per_thread = users.div_ceil(rayon::current_num_threads());
            per_thread.min(access.best_batch()).min(BATCH_PARAMETERS / parameters)
        }
    };
    let most_visits = tables.iter().map(|table| table.visits).max().unwrap_or(1);
    size.min(BATCH_VISITS / most_visits).max(1)
}
