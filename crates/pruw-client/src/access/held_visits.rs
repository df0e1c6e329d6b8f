//! The visits that users keep from a tally's step, so that their queries serve the next step too.

use std::collections::HashMap;

use parking_lot::Mutex;

use crate::{Visit, Wanted};

/// The visits that users have kept for one step.
#[derive(Default)]
pub struct HeldVisits(Mutex<OfOneStep>);

#[derive(Default)]
struct OfOneStep {
    /// The step that they may serve. In any later one they would show that a user's rows are as before.
    step: u64,
    /// The rows and the visit, by user and table.
    visits: HashMap<(usize, usize), (Vec<usize>, Visit)>,
}

impl HeldVisits {
    /// Keeps a `visit` to what is `wanted` of `table` for one `step`, and drops those for any other.
    pub(super) fn keep(&self, step: u64, table: usize, wanted: Wanted, visit: Visit) {
        let mut held = self.0.lock();
        if held.step != step {
            *held = OfOneStep { step, visits: HashMap::new() };
        }
        held.visits.insert((wanted.user, table), (wanted.rows.into(), visit));
    }

    /// The visit that was kept for just this, if there is one.
    pub(super) fn take(&self, step: u64, table: usize, wanted: Wanted) -> Option<Visit> {
        let mut held = self.0.lock();
        let (rows, visit) = held.visits.remove(&(wanted.user, table))?;
        (held.step == step && rows == wanted.rows).then_some(visit)
    }
}
