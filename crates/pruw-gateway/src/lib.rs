//! The gateway, which takes a user's calls over one connection and fans them out to the databases.
//!
//! It is trusted with nothing: it sees only sealed seeds and padded symbols, and users check all that it
//! sends. It keeps nothing that cannot be fetched or sent again, so any number can run side by side. It does no I/O.

mod calls;
mod kept;

mod local;
mod party;

pub use local::LocalGateway;
pub use party::Gateway;
