//! A gateway in the process of its users.

use std::sync::Arc;

use pruw_protocol::{Batch, Link, Outcome, Sealing, through_gateway};

use crate::Gateway;

/// A link that leads users to a gateway in this process. They trust it no more than any other.
pub struct LocalGateway {
    gateway: Gateway,
    databases: Arc<dyn Link>,
    sealing: Arc<Sealing>,
}

impl LocalGateway {
    /// A gateway with this link to the `databases`, for the users whose keys are in `sealing`.
    pub fn new(databases: Arc<dyn Link>, sealing: Sealing) -> Self {
        Self { gateway: Gateway::new(databases.databases()), databases, sealing: sealing.into() }
    }
}

impl Link for LocalGateway {
    fn databases(&self) -> usize {
        self.databases.databases()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Outcome> {
        let credential = self.sealing.signer.credential();
        through_gateway(batches, |messages| {
            Ok(self.gateway.serve(credential, &messages).over(&*self.databases))
        })
    }

    fn sealing(&self) -> Option<Arc<Sealing>> {
        Some(self.sealing.clone())
    }
}
