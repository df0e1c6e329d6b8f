//! The built-in tasks on images and ratings, and a helper for writing others.

mod batches;
mod images;
mod models;
mod ratings;
mod rotation;

pub use batches::batch;
pub use images::{ImageOptions, ImageTask, Network, Recipe};
pub use models::ImageModel;
pub use ratings::{ItemTable, RatingOptions, RatingTask};
