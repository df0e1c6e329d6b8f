//! What users keep between rounds: in memory, on disk, and the coordinator's check of it.

pub(crate) mod check;
pub(crate) mod crowd;
pub(crate) mod file;
pub(crate) mod folder;
pub(crate) mod losses;
pub(crate) mod of_simulation;
pub(crate) mod of_worker;
#[cfg(test)]
mod tests;
pub(crate) mod versions;
