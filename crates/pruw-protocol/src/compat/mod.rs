//! What earlier releases sent and offered, in terms of today's types.

mod decision;
