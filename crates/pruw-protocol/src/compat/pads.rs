//! The pads that coordinators up to version 0.1.1 ask for. Their keys are not bound to the two
//! databases' numbers.
//!
//! Such a coordinator may have servers of its own release beside upgraded ones, and all their pads
//! must cancel. Today's coordinator sends another request, which those servers refuse.

use sha2::{Digest, Sha256};

use crate::wire::decision::Hash;

/// The key of a pad, from the bare `secret` of its pair.
pub(crate) fn unbound_key(secret: &[u8], opening: Hash, table: usize, section: usize) -> Hash {
    let key = Sha256::new_with_prefix(secret)
        .chain_update(opening)
        .chain_update((table as u64).to_le_bytes())
        .chain_update((section as u64).to_le_bytes());
    key.finalize().into()
}
