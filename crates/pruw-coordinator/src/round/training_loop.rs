//! All that the one training loop holds.

use pruw_model::Job;
use pruw_protocol::Verification;

use super::garbage::GarbageFilter;
use super::users::Users;
use crate::disk::Disk;
use crate::finish::ending::Finish;
use crate::ledger::Progress;
use crate::store::interface::Store;

#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct TrainingLoop {
    pub job: Job,
    pub store: Box<dyn Store>,
    pub users: Box<dyn Users>,
    pub finish: Finish,
    pub verification: Verification,
    pub progress: Progress,
    /// A run in one process has none, since its checkpoints hold everything.
    pub disk: Option<Box<dyn Disk>>,
    pub allows_fresh_states: bool,
    /// Whether it runs on a guarded cluster, where a step without the veil is an error.
    pub insists_on_veil: bool,
    /// The number of chosen users in a row of whom none had a write that landed.
    pub failed_users: usize,
    pub garbage: GarbageFilter,
}
