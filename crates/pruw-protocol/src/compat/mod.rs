//! What earlier releases sent and offered, in terms of today's types.

mod calls;
pub(crate) mod stage;
