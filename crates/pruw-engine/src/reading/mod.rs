//! Private reads for inference: a device fetches its own submodels from a trained cluster.
//!
//! A run writes a `card`, which describes the model. With that and a user's key a `reader` gets a
//! reading, whose `tensors` can be saved in the `form` of the model's export.

pub(crate) mod files;
pub(crate) mod reader;
#[cfg(test)]
mod tests;
