//! Bounding the memory that one certificate's calls take, however many it makes at once.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use pruw_protocol::Id;
use tokio::sync::Semaphore;

use crate::certificates::sender_of;

/// A certificate's batches that are worked on at once. Their answers are counted only afterwards.
const BATCHES_AT_ONCE: usize = 4;

/// What one certificate is using.
pub(crate) struct Budget {
    pub(crate) sender: Id,
    pub(crate) turns: Semaphore,
    /// The bytes in requests that are being received and in replies that are being sent.
    bytes: AtomicU64,
}

#[derive(Default)]
pub(crate) struct Budgets(Mutex<HashMap<String, Arc<Budget>>>);

impl Budgets {
    /// Starts a call by the certificate with this fingerprint, which must be a listed one.
    pub(crate) fn call_by(&self, fingerprint: &str) -> Spending {
        let mut budgets = self.0.lock();
        let budget = budgets.entry(fingerprint.into()).or_insert_with(|| {
            let sender = sender_of(fingerprint);
            Arc::new(Budget { sender, turns: Semaphore::new(BATCHES_AT_ONCE), bytes: 0.into() })
        });
        Spending { budget: budget.clone(), bytes: 0 }
    }
}

/// One call's part of a budget, which goes back when it is dropped.
pub(crate) struct Spending {
    pub(crate) budget: Arc<Budget>,
    bytes: u64,
}

impl Spending {
    /// Makes `bytes` this call's part.
    pub(crate) fn set(&mut self, bytes: u64) {
        self.budget.bytes.fetch_add(bytes, Relaxed);
        self.budget.bytes.fetch_sub(std::mem::replace(&mut self.bytes, bytes), Relaxed);
    }

    /// The bytes of all the certificate's calls.
    pub(crate) fn total(&self) -> u64 {
        self.budget.bytes.load(Relaxed)
    }
}

impl Drop for Spending {
    fn drop(&mut self) {
        self.set(0);
    }
}
