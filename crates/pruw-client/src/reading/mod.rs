//! Private reads for inference: a device fetches its own submodels by the model's card.

pub(crate) mod card_reader;
pub(crate) mod tensors;
