//! The names that these types had up to version 0.1.1.

pub use crate::dispatcher::Dispatcher as Desk;
pub use crate::dispatcher_link::DispatcherLink as DeskLink;
