//! What users, the gateway and databases must agree on for seeded shares. `algebra/seeded.rs` has the equations.

mod envelope;
mod label;
mod parts;
mod report;

pub use envelope::{OpenedSeeds, Opener, name_of, seal, signed_statement};
pub use label::{Label, seeds_outside};
pub use parts::{BodyPart, CallShape, sections_of};
pub use report::Findings;

pub use crate::seed::Seed;
