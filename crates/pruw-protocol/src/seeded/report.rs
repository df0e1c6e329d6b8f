//! What a database tells a reader past the gateway.

use aes_gcm::aead::{Aead, KeyInit};
use aes_gcm::{Aes256Gcm, Nonce};
use serde::{Deserialize, Serialize};

use super::label::Label;
use crate::hash::Hash;
use crate::ids::Id;
use crate::seed::Seed;
use crate::wire::Call;

/// What a user needs from one database in order to believe a read.
#[derive(Serialize, Deserialize)]
pub struct Findings {
    /// Its terms of the check of the rows. A read in full has none.
    pub tags: Vec<u8>,
    /// A read in full takes its padded answers only against this hash.
    pub answers: Option<Hash>,
    /// For a read of the model with no write to follow, this names the note of its last commit.
    pub note: Option<Id>,
    /// This is the hash that came with its [answer](crate::wire::Reply::Answer), if any did.
    pub history: Option<Hash>,
}

/// The key is bound to the call, and so to its step and its absences. Otherwise a gateway could send rows of
/// one step with tags of the next, which pass only if the user's row has not changed. It serves only once.
fn cipher(own: &Seed, call: &Call, nonce: Id) -> Aes256Gcm {
    Aes256Gcm::new((&*own.key(&Label::Findings { call, nonce }.hash())).into())
}

impl Findings {
    /// The report that has them, under a database's `own` seed and the fresh `nonce` of its pad.
    pub fn seal(&self, own: &Seed, call: &Call, nonce: Id) -> Vec<u8> {
        let text = postcard::to_allocvec(self).expect("findings have known lengths");
        let sealed = cipher(own, call, nonce).encrypt(&Nonce::default(), &text[..]);
        [&nonce.0[..], &sealed.expect("findings are short")].concat()
    }

    /// The findings and the nonce in a `report`, if that is the database's own for this `call`.
    pub fn open(report: &[u8], own: &Seed, call: &Call) -> Option<(Self, Id)> {
        let (&nonce, sealed) = report.split_first_chunk()?;
        let text = cipher(own, call, Id(nonce)).decrypt(&Nonce::default(), sealed).ok()?;
        Some((postcard::from_bytes(&text).ok()?, Id(nonce)))
    }
}
