//! Finding out whose call a gateway has forwarded.

use pruw_protocol::{Id, Refusal};

use crate::Role;

/// Who has signed the seeds of a call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Caller {
    /// It has the same limits and rights as when it sends its messages itself.
    pub sender: Id,
    /// What it may do.
    pub role: Role,
}

/// Given a credential, a statement and a signature, the caller, if that is known and has signed so.
pub type Verifier = Box<dyn Fn(&[u8], &[u8], &[u8]) -> Result<Caller, Refusal> + Send + Sync>;
