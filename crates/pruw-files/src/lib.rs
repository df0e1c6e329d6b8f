//! Files that survive a crash: how every crate of pruw replaces a file, wraps its content, and tells a
//! damaged one from a full disk.

mod durable;
mod envelope;
mod fault;

pub use durable::{Readers, create_once, make_folder, replace};
pub use envelope::{Envelope, Sink, Unopenable};
pub use fault::Fault;
