//! When a device that is not needed is told to come back.

use serde::{Deserialize, Serialize};

/// However many devices there are, about so many come back in a second.
const CHECK_INS_A_SECOND: f64 = 200.0;
/// A device asks about so many times in a step, so that it soon hears when its team is open.
const CHECK_INS_A_STEP: f64 = 20.0;
const LEAST_PAUSE: f64 = 0.5;

/// Spreads check-ins over time.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Pace {
    /// How long the last step has gathered.
    pub(crate) last_step: f64,
    /// The time that the next device is given, if many are sent away at once.
    next_free: f64,
}

impl Pace {
    /// The mean pause, once the present step has gathered for so many `seconds`, of at most `longest` by plan.
    pub(crate) fn usual(&self, seconds: f64, longest: f64) -> f64 {
        (self.last_step.max(seconds).min(longest) / CHECK_INS_A_STEP).max(LEAST_PAUSE)
    }

    /// The pause of one device, by a `chance` from 0 to 1.
    pub(crate) fn pause(&mut self, usual: f64, now: f64, chance: f64) -> f64 {
        self.next_free = self.next_free.max(now) + 1.0 / CHECK_INS_A_SECOND;
        usual * (0.5 + chance) + (self.next_free - now)
    }
}
