//! The party that sets a model up and commits writes to it.
//!
//! `party` has the public type. It leaves agreeing on steps to `agreement`, verifying writes to
//! `screen`, summing them to `relay`, and reading whole shards to `fetching`. `evidence` and `recall`
//! decide what to believe of the databases, and `dealing` carries the veil's keys between them.

pub(crate) mod agreement;
pub(crate) mod control_link;
mod dealing;
mod decision_key;
mod dense;
pub(crate) mod evidence;
pub(crate) mod fetching;
pub(crate) mod maintenance;
mod opening;
pub(crate) mod party;
mod recall;
pub(crate) mod rejection;
pub(crate) mod relay;
mod replicas;
pub(crate) mod screen;
pub(crate) mod step;
