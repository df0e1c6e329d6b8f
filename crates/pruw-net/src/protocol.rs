//! What all parties of a cluster can be relied on to speak. Its file says so in the key `protocol`.

use crate::compat::bundle::implied_protocol;
use crate::{Cluster, Error, certificates};

impl Cluster {
    /// Whether all its parties can make and check verified writes, which takes protocol 2.
    pub fn verifies_writes(&self) -> Result<bool, Error> {
        let protocol = match self.file.protocol {
            Some(protocol) => protocol,
            None => implied_protocol(&certificates::read(&self.beside("ca.pem"))?),
        };
        Ok(protocol >= 2)
    }
}
