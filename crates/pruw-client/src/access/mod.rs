//! A user's side of a store. The turn sees only the trait in `interface`.

pub(crate) mod held_visits;
pub(crate) mod interface;
pub(crate) mod look;
pub(crate) mod private;
