//! One user: what it asks for, what it is given to train, and what it keeps and measures.

pub(crate) mod local_round;
pub(crate) mod measures;
pub(crate) mod request;
pub(crate) mod states;
pub(crate) mod wishes;

pub(crate) mod written;
