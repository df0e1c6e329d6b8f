//! The algebra, with one file and one trait for each job: `store`, `read`, `write`, `verify`, `veil`,
//! `relay` and `repair`, and for the gateway `seeded` and `padded`. The other files are what those share.
//! `docs/protocol.md` has the notation.
//!
//! The scheme is that of Vithana and Ulukus, with the colluding and absent databases of Jia and
//! Jafar's ACSA-RW.

pub(crate) mod any_field;
mod buckets;
pub(crate) mod codec;
mod counts;
mod factored;
mod groups;
mod masks;
pub(crate) mod matrix;
mod opening;
mod padded;
mod parity;
pub(crate) mod points;
mod read;
mod relay;
mod repair;
mod row_check;
pub(crate) mod section;
mod seeded;
mod sketch;
mod store;
mod streams;
mod sum_check;
#[cfg(test)]
mod tests;
pub(crate) mod veil;
pub(crate) mod verify;
mod write;

pub use any_field::{Algebra, TableAlgebra};
pub use matrix::rank;
pub use opening::Term;
pub use padded::PaddedRead;
pub use points::{Nodes, alpha, divide, poles, product};
pub use section::WriteShare;
pub use sketch::SKETCH_LEN;
pub use sum_check::Part;
pub use veil::KeyName;
pub use verify::MaskedShare;
