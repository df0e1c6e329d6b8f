//! The tensors of burn modules.

mod by_name;
mod fit;
mod form;
pub(crate) mod generator;
mod inventory;
mod layout;
mod safetensors;
pub(crate) mod walk;
pub(crate) mod watch;
mod weights;

pub(crate) use form::saved_form;
pub(crate) use inventory::{Convert, ModelTensor, inventory};
pub use layout::WeightLayout;
pub(crate) use walk::{Loading, Survey, load, survey, trained_values, uses};
pub(crate) use watch::Watch;
pub use weights::Weights;
