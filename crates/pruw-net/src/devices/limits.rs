//! How much one credential, and all together, may ask of a gateway.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use governor::clock::{Clock, DefaultClock};
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use parking_lot::Mutex;
use tokio::time::timeout;

use super::rebuff::Rebuff;

const CALLS_A_SECOND: NonZeroU32 = NonZeroU32::new(10).unwrap();
const CALLS_IN_A_BURST: NonZeroU32 = NonZeroU32::new(100).unwrap();
const VISITS_AN_HOUR: NonZeroU32 = NonZeroU32::new(3600).unwrap();
const CALLS_AT_ONCE: u8 = 4;
/// A body may take this long, and one more second for each of those bytes.
const BODY_TIME: Duration = Duration::from_secs(10);
const SLOWEST_BYTES_PER_SECOND: f64 = 2000.0;
/// The bodies of all calls under way may take so much memory.
const ALL_BODY_BYTES: u64 = 1 << 30;
/// Once in so many calls, the rates of devices that have rested are forgotten.
const CALLS_BETWEEN_SWEEPS: u64 = 10_000;

pub(super) struct Limits {
    calls: DefaultKeyedRateLimiter<u32>,
    visits: DefaultKeyedRateLimiter<u32>,
    under_way: Mutex<HashMap<u32, u8>>,
    body_bytes: AtomicU64,
    admitted: AtomicU64,
}

/// A call that is under way. Its place is free again when this is dropped.
pub(super) struct Admission {
    limits: Arc<Limits>,
    device: u32,
    bytes: u64,
}

impl Limits {
    pub(super) fn new(visits_an_hour: Option<NonZeroU32>) -> Self {
        Self {
            calls: RateLimiter::keyed(
                Quota::per_second(CALLS_A_SECOND).allow_burst(CALLS_IN_A_BURST),
            ),
            visits: RateLimiter::keyed(Quota::per_hour(visits_an_hour.unwrap_or(VISITS_AN_HOUR))),
            under_way: Mutex::default(),
            body_bytes: 0.into(),
            admitted: 0.into(),
        }
    }

    pub(super) fn admit(self: &Arc<Self>, device: u32) -> Result<Admission, Rebuff> {
        if self.admitted.fetch_add(1, Relaxed).is_multiple_of(CALLS_BETWEEN_SWEEPS) {
            self.calls.retain_recent();
            self.visits.retain_recent();
        }
        self.calls.check_key(&device).map_err(|until| {
            Rebuff::TooMany(until.wait_time_from(DefaultClock::default().now()))
        })?;
        let mut under_way = self.under_way.lock();
        let own = under_way.entry(device).or_default();
        if *own == CALLS_AT_ONCE {
            return Err(Rebuff::TooMany(Duration::ZERO));
        }
        *own += 1;
        Ok(Admission { limits: self.clone(), device, bytes: 0 })
    }
}

impl Admission {
    /// Counts so many reads or writes of a table, each of which costs the databases a pass.
    pub(super) fn charge(&self, visits: usize) -> Result<(), Rebuff> {
        let visits = NonZeroU32::new(visits as u32).unwrap_or(NonZeroU32::MIN);
        match self.limits.visits.check_key_n(&self.device, visits) {
            Ok(allowed) => allowed.map_err(|until| {
                Rebuff::TooMany(until.wait_time_from(DefaultClock::default().now()))
            }),
            Err(_) => Err(Rebuff::Malformed(
                "it has more visits than a device may make in an hour".into(),
            )),
        }
    }

    /// The whole `body`, unless it is longer than the `limit` or too slow.
    pub(super) async fn receive(
        &mut self,
        mut body: Incoming,
        limit: u64,
    ) -> Result<Vec<u8>, Rebuff> {
        if body.size_hint().lower() > limit {
            return Err(Rebuff::TooLarge(limit));
        }
        let start = Instant::now();
        let mut received = Vec::new();
        loop {
            let allowed = BODY_TIME
                + Duration::from_secs_f64(received.len() as f64 / SLOWEST_BYTES_PER_SECOND);
            let next = timeout(allowed.saturating_sub(start.elapsed()), body.frame())
                .await
                .map_err(|_| Rebuff::TooSlow)?;
            let Some(frame) = next else { return Ok(received) };
            let data = frame
                .map_err(|error| Rebuff::Malformed(error.to_string()))?
                .into_data()
                .unwrap_or_default();
            self.bytes += data.len() as u64;
            let of_others = self.limits.body_bytes.fetch_add(data.len() as u64, Relaxed);
            if self.bytes > limit {
                return Err(Rebuff::TooLarge(limit));
            }
            if of_others > ALL_BODY_BYTES.max(limit) {
                return Err(Rebuff::Unavailable("the gateway is full"));
            }
            received.extend_from_slice(&data);
        }
    }
}

impl Drop for Admission {
    fn drop(&mut self) {
        self.limits.body_bytes.fetch_sub(self.bytes, Relaxed);
        let mut under_way = self.limits.under_way.lock();
        if let Some(others @ 1..) = under_way.remove(&self.device).map(|own| own - 1) {
            under_way.insert(self.device, others);
        }
    }
}
