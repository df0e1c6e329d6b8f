//! The party that sets a model up and commits writes to it.
//!
//! `party` has the public type. It leaves agreeing on steps to `agreement`, verifying writes to
//! `screen`, summing them to `relay`, and reading whole shards to `fetching`.

pub(crate) mod agreement;
mod attendance;
pub(crate) mod control_link;
pub(crate) mod fetching;
pub(crate) mod party;
pub(crate) mod rejection;
pub(crate) mod relay;
pub(crate) mod roll;
pub(crate) mod screen;
pub(crate) mod step;
