//! The coordinator's tags on what it proposes and decides, by which a later coordinator knows them.

use hmac::{Hmac, KeyInit, Mac};
use pruw_protocol::wire::{Decision, Epoch, Hash, ModelStep, hash_of};
use serde::Serialize;
use sha2::Sha256;
use zeroize::Zeroizing;

/// What a tag says of a decision.
#[derive(Clone, Copy, Serialize)]
pub(crate) enum Statement {
    /// A proposal that lost has this tag too, so it does not prove a decision.
    Proposed(ModelStep, Epoch),
    /// A quorum has accepted it.
    Decided(ModelStep),
}

/// The secret that all coordinators of a cluster share. Without one, nothing is tagged or proven.
pub(crate) struct DecisionKey(pub(crate) Option<Zeroizing<[u8; 32]>>);

impl DecisionKey {
    /// `decision` with the tag for this `statement`.
    pub(crate) fn tagged(&self, decision: Decision, statement: Statement) -> Decision {
        let tag: Option<Hash> =
            self.mac(&decision, statement).map(|mac| mac.finalize().into_bytes().into());
        Decision { tag, ..decision }
    }

    /// Whether the tag of `decision` proves this `statement`.
    pub(crate) fn proves(&self, decision: &Decision, statement: Statement) -> bool {
        let Some(tag) = &decision.tag else { return false };
        self.mac(decision, statement).is_some_and(|mac| mac.verify_slice(tag).is_ok())
    }

    fn mac(&self, decision: &Decision, statement: Statement) -> Option<Hmac<Sha256>> {
        let mac = Hmac::<Sha256>::new_from_slice(&self.0.as_ref()?[..]);
        Some(mac.expect("HMAC takes any key").chain_update(hash_of(&(statement, decision.hash()))))
    }
}
