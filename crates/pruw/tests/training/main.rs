//! Users' own models through every kind of partition, and what can go wrong with them.

mod mistakes;
mod partitions;
mod rounds;
mod toys;
