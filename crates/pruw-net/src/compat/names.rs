//! The names that types and methods had up to version 0.1.1.

pub use crate::dispatcher::Dispatcher as Desk;
pub use crate::dispatcher_link::DispatcherLink as DeskLink;
use crate::{Cluster, Error};

impl Cluster {
    /// Whether it has the protocol of version 0.1.0. Its parties may then still run that version.
    #[deprecated(note = "use `verifies_writes`, which is its opposite")]
    pub fn is_from_version_0_1(&self) -> Result<bool, Error> {
        Ok(!self.verifies_writes()?)
    }
}
