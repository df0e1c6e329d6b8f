//! Private reads for inference: a device fetches its own submodels from a trained cluster.
//!
//! A run writes a `card`, which describes the model. With that and a user's key a `reader` gets a
//! reading, whose `tensors` can be saved in the `form` of the model's export.

pub(crate) mod card;
pub(crate) mod card_reader;
pub(crate) mod files;
pub(crate) mod form;
pub(crate) mod reader;
pub(crate) mod tensors;
#[cfg(test)]
mod tests;
