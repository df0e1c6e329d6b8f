//! The visits that users keep from a tally's step, so that their queries serve the next step too.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use parking_lot::MutexGuard;

use crate::TurnSeeds;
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
    /// Each user's seeds, which it need not seal again.
    seeds: HashMap<usize, Arc<TurnSeeds>>,
}

impl HeldVisits {
    /// What is kept for one `step`. What was kept for any other is dropped.
    fn of_step(&self, step: u64) -> MutexGuard<'_, OfOneStep> {
        let mut held = self.0.lock();
        if held.step != step {
            *held = OfOneStep { step, ..OfOneStep::default() };
        }
        held
    }

    /// Keeps a `visit` to what is `wanted` of `table` for one `step`.
    pub(super) fn keep(&self, step: u64, table: usize, wanted: Wanted, visit: Visit) {
        self.of_step(step).visits.insert((wanted.user, table), (wanted.rows.into(), visit));
    }

    pub(super) fn keep_seeds(&self, step: u64, user: usize, seeds: Arc<TurnSeeds>) {
        self.of_step(step).seeds.insert(user, seeds);
    }

    pub(super) fn take_seeds(&self, step: u64, user: usize) -> Option<Arc<TurnSeeds>> {
        let mut held = self.0.lock();
        held.seeds.remove(&user).filter(|_| held.step == step)
    }

    /// The visit that was kept for just this, if there is one.
    pub(super) fn take(&self, step: u64, table: usize, wanted: Wanted) -> Option<Visit> {
        let mut held = self.0.lock();
        let (rows, visit) = held.visits.remove(&(wanted.user, table))?;
        (held.step == step && rows == wanted.rows).then_some(visit)
    }
}
