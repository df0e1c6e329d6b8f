//! Turning a panic in a task's own code into text for an error.

use std::any::Any;
use std::panic::resume_unwind;

/// What a task did wrong, as text that follows "user 3".
pub struct Mistake(pub String);

/// Ends a user's training with an error, from a call that has no result to return it in. Unlike a
/// panic it prints nothing.
pub(crate) fn abandon_training(problem: String) -> ! {
    resume_unwind(Box::new(Mistake(problem)))
}

/// The text of a `panic`.
pub fn message_of(panic: &(dyn Any + Send)) -> &str {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message")
}
