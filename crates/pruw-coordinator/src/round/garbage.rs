//! Telling a team that writes garbage by the size of its change.

use std::collections::VecDeque;

use pruw_model::Job;

/// A team is left out beyond so many times the recent median. Honest teams' data are very uneven.
const TIMES_THE_MEDIAN: f64 = 30.0;
/// The median is of so many of the latest norms, once there are enough to trust it.
const MOST_NORMS: usize = 128;
const LEAST_NORMS: usize = 8;

/// The latest norms of teams' changes to each table. A resumed run gathers them anew.
#[derive(Default)]
pub struct GarbageFilter(Vec<VecDeque<f64>>);

impl GarbageFilter {
    /// Whether each team has written garbage, given the `norms` of its change to each table.
    pub(crate) fn judge(&mut self, job: &Job, norms: &[Vec<f64>]) -> Vec<bool> {
        self.0.resize_with(job.tables.len(), VecDeque::new);
        let mut verdicts = vec![false; norms.len()];
        for (table, recent) in self.0.iter_mut().enumerate() {
            let mut limit = job.most_team_norm(table);
            // A team that had nothing to write says nothing of the usual size.
            recent.extend(
                norms.iter().map(|team| team[table]).filter(|&norm| norm > 0.0 && norm <= limit),
            );
            recent.drain(..recent.len().saturating_sub(MOST_NORMS));
            // Under differential privacy one team's fate must not depend on another's data.
            if recent.len() >= LEAST_NORMS && job.clipping.is_none() {
                let mut sorted = Vec::from(recent.clone());
                sorted.sort_by(f64::total_cmp);
                limit = limit.min(TIMES_THE_MEDIAN * sorted[sorted.len() / 2]);
            }
            for (verdict, team) in verdicts.iter_mut().zip(norms) {
                *verdict |= team[table] > limit || team[table].is_nan();
            }
        }
        verdicts
    }
}
