//! The names that these types had up to version 0.1.1.

pub use crate::local_round::LocalRound as Lesson;
pub use crate::record::CoordinatorBytes as Apart;
