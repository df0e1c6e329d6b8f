//! How messages reach the databases.

use std::sync::Arc;

use pruw_plan::MAX_DATABASES;

use crate::Sealing;
use crate::{Failure, Message};

/// What stands for the gateway in a [`Batch`]. No database has this index.
pub const GATEWAY: usize = MAX_DATABASES;

/// The messages for one database, after its index.
pub type Batch = (usize, Vec<Message>);

/// What came of a batch: one reply for each of its messages, or why there are none.
pub type Outcome = Result<Vec<Message>, Failure>;

/// Carries messages to all databases and their replies back.
pub trait Link: Send + Sync {
    /// N: the number of databases.
    fn databases(&self) -> usize;

    /// Delivers all batches at once. Each gets one reply per message, or fails as a whole.
    fn exchange(&self, batches: &[Batch]) -> Vec<Outcome>;

    /// After `failures` tries without a reply: waits if that may help, and says whether to try
    /// again. It must say no in the end.
    fn retry(&self, failures: usize) -> bool {
        let _ = failures;
        false
    }

    /// If this link leads to a gateway, what its user needs in order to call that.
    fn sealing(&self) -> Option<Arc<Sealing>> {
        None
    }

    /// A secret that all coordinators of these databases have, and nobody else. With it a coordinator
    /// knows its forerunners' decisions. Without it, it believes only what two databases say, and may
    /// need more of them present to take over.
    fn coordinator_secret(&self) -> Option<[u8; 32]> {
        None
    }
}
