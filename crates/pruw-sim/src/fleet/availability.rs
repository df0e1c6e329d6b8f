//! When each simulated device is online, and how long its turn takes.

use pruw_model::{Purpose, seeds};
use rand::RngExt;

/// In each such stretch of time a device is online or not, whatever it was before.
const SESSION_SECONDS: f64 = 120.0;
/// A turn takes from the first to the second of these, evenly on a logarithmic scale.
const TURN_SECONDS: [f64; 2] = [2.0, 40.0];

/// It follows from the seed alone, so that all modes and a resume meet the same devices at the same times.
pub(super) struct Availability {
    pub(super) seed: u64,
    pub(super) share: f64,
}

impl Availability {
    /// The time at which a `device`'s first session begins, and the length of its turns.
    fn traits(&self, device: u32) -> (f64, f64) {
        let mut rng = seeds::stream(self.seed, Purpose::Availability, 0, device as usize);
        let [fastest, slowest] = TURN_SECONDS;
        (-SESSION_SECONDS * rng.random::<f64>(), fastest * (slowest / fastest).powf(rng.random()))
    }

    /// The first moment from `time` on at which a `device` is online.
    pub(super) fn next_online(&self, device: u32, time: f64) -> f64 {
        let (origin, _) = self.traits(device);
        let mut session = ((time - origin) / SESSION_SECONDS) as usize;
        while !seeds::stream(self.seed, Purpose::Availability, session + 1, device as usize)
            .random_bool(self.share)
        {
            session += 1;
        }
        time.max(origin + session as f64 * SESSION_SECONDS)
    }

    /// When a turn ends that a `device` begins `now`, and whether the device is still online by then.
    pub(super) fn end_of_turn(&self, device: u32, now: f64) -> (f64, bool) {
        let end = now + self.traits(device).1;
        (end, self.next_online(device, end) == end)
    }
}
