//! A whole run: starting or resuming it, stepping through its rounds, and summing it up.

mod cluster;
pub(crate) mod export;
#[cfg(test)]
mod federated_tests;
#[cfg(test)]
mod gateway_tests;
#[cfg(test)]
mod guard_tests;
pub(crate) mod handle;
#[cfg(test)]
mod insider_tests;
#[cfg(test)]
mod lie_tests;
pub(crate) mod options;
mod results;
#[cfg(test)]
mod schedules;
#[cfg(test)]
mod shortcut_tests;
mod start;
pub(crate) mod states;
mod step;
#[cfg(test)]
mod step_tests;
pub(crate) mod stored;
#[cfg(test)]
mod table_tests;
#[cfg(test)]
mod tests;
pub(crate) mod users;
