//! Workers and coordinators of version 0.1.0, which do not say what job they have.

use std::collections::HashSet;
use std::net::SocketAddr;

use tonic::Status;

use crate::proto;
use crate::proto::Offer;

/// What a dispatcher must remember to tell whether such a worker has the right job.
#[derive(Default)]
pub(crate) struct SilentWorkers {
    /// The certificates that have asked this dispatcher for its job.
    pub(crate) briefed: HashSet<String>,
    /// Whether no earlier coordinator had this run, so that none can have given out its job.
    pub(crate) is_new_run: bool,
}

impl SilentWorkers {
    /// Refuses an `offer` that cannot be right for this run, or for writes that it `verifies`.
    pub(crate) fn admit(
        &self,
        offer: &Offer,
        caller: &str,
        worker: SocketAddr,
        verifies: bool,
    ) -> Result<(), Status> {
        if self.is_unchecked(offer, caller) && self.is_new_run {
            tracing::warn!("refused the worker at {worker}, which has the job of an earlier run");
            let problem = "this worker has the job of an earlier run: restart it";
            return Err(Status::permission_denied(problem));
        }
        if offer.job.is_empty() && verifies {
            let problem = "this run verifies writes, which version 0.1.0 cannot make: upgrade the \
                           worker, or run with --verify-writes off";
            tracing::warn!("refused the worker at {worker}: {problem}");
            return Err(Status::permission_denied(problem));
        }
        Ok(())
    }

    pub(crate) fn warn_if_unchecked(&self, offer: &Offer, caller: &str) {
        if self.is_unchecked(offer, caller) {
            tracing::warn!("it is of version 0.1.0, and got its job from an earlier coordinator");
        }
    }

    fn is_unchecked(&self, offer: &Offer, caller: &str) -> bool {
        offer.job.is_empty() && !self.briefed.contains(caller)
    }
}

/// Whether `offer` may be for the job with this id. One that names no job may be for any.
pub(crate) fn may_be_for(offer: &Offer, job_id: &[u8]) -> bool {
    offer.job.is_empty() || offer.job == job_id
}

/// Whether the coordinator that `sent` this work has to be asked which job it is for.
pub(crate) fn omits_its_job(sent: &proto::Assignment) -> bool {
    sent.job.is_empty() && !sent.users.is_empty()
}
