//! What a step does for the rows that are released, and only for those.

use pruw_model::storage::Values;
use pruw_model::tables::Table;
use pruw_model::{Job, Learner, ReleasedRow};

use crate::held::Release;

/// Has the `learner` add its decay to the `change` of each released row of a `table` with these weights.
pub(super) fn decay(
    job: &Job,
    learner: &dyn Learner,
    table: &Table,
    round: usize,
    model: &Values,
    releases: &[Release],
    change: &mut [f32],
) {
    let weights = job.arithmetic.floats(std::slice::from_ref(model));
    let len = table.submodel_len();
    for &Release { row, writers, rounds } in releases {
        learner.decay(ReleasedRow {
            table: table.name(),
            weights: &weights[row * len..][..len],
            change: &mut change[row * len..][..len],
            share_of_users: writers as f64 / (rounds * job.settings.cohort) as f64,
            learning_rate: job.settings.learning_rate_in(round),
        });
    }
}

/// Gives the `values` of all other of so many `rows` back what they had `before`, or else zero.
pub(super) fn keep_only(
    releases: &[Release],
    rows: usize,
    values: &mut [f32],
    before: Option<&[f32]>,
) {
    let len = values.len() / rows;
    let mut kept = before.map_or_else(|| vec![0.0; values.len()], <[f32]>::to_vec);
    for &Release { row, .. } in releases {
        kept[row * len..][..len].copy_from_slice(&values[row * len..][..len]);
    }
    values.copy_from_slice(&kept);
}
