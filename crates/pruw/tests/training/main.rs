//! Users' own models through every kind of partition, and what can go wrong with them.

mod fast;
mod groups;
mod growth;
mod lab;
mod mistakes;
mod partitions;
mod randomness;
mod rounds;
mod states;
mod tables;
mod toys;
mod weights;
