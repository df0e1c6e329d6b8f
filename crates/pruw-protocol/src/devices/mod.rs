//! What devices, the registrar, the coordinator and the databases must agree on about devices.

mod check_in;
mod credential;
pub mod http;
mod roster;

pub use crate::wire::denial::Denial;
pub use crate::wire::orders::{LEAST_REMAINING, Orders};
pub use crate::wire::signed::{Signed, SigningKey, Statement, VerifyingKey};
pub use check_in::{Answer, CheckIn, Invitation, Next};
pub use credential::{Credential, DeviceKey};
pub use roster::Roster;
