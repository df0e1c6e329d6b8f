//! What earlier releases sent and offered, in terms of today's types.

mod calls;
mod decision;
pub(crate) mod pads;
pub(crate) mod stage;
