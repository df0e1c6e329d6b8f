//! The seal that version 0.1.0 put on a stored run.

use crate::certificates::fingerprint;
use crate::{Cluster, Error};

impl Cluster {
    /// Whether `digest` is the seal of `text`. Version 0.1.0 sealed under the key file as it was.
    pub fn is_seal(&self, digest: &str, text: &str) -> Result<bool, Error> {
        Ok(digest == self.seal(text)?
            || digest == fingerprint(&[&self.coordinator_key()?, text.as_bytes()].concat()))
    }
}
