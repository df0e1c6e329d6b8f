//! What all parties of a cluster can be relied on to speak. Its file says so in the key `protocol`.

use crate::compat::bundle::implied_protocol;
use crate::{Cluster, Error, certificates};

impl Cluster {
    /// Whether all its parties can make and check verified writes, which takes protocol 2.
    pub fn verifies_writes(&self) -> Result<bool, Error> {
        Ok(self.protocol()? >= 2)
    }

    /// Whether they all know layouts with buckets, with shared queries or with none, which takes
    /// protocol 3.
    pub fn takes_shortcuts(&self) -> Result<bool, Error> {
        Ok(self.protocol()? >= 3)
    }

    fn protocol(&self) -> Result<u32, Error> {
        match self.file.protocol {
            Some(protocol) => Ok(protocol),
            None => Ok(implied_protocol(&certificates::read(&self.beside("ca.pem"))?)),
        }
    }
}
