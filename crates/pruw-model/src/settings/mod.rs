//! How a run trains and stores. `given` is what a program or a file says, `check` refuses what is
//! impossible, and `resolved` is the one place where defaults and consequences are worked out.

pub(crate) mod check;
pub(crate) mod definition;
pub(crate) mod given;
pub(crate) mod guard;
pub(crate) mod mode;
pub(crate) mod ranges;
pub(crate) mod resolved;
pub(crate) mod rule;
pub(crate) mod schedule;
pub(crate) mod weighting;
