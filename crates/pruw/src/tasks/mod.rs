//! The built-in tasks on images and ratings, and a helper for writing others.

mod batches;
mod image_options;
mod images;
mod models;
mod recommender;
mod rotation;

pub use batches::batch;
pub use image_options::{ImageOptions, Network, Recipe};
pub use images::ImageTask;
pub use models::ImageModel;
pub use recommender::{ItemTable, Recommender, RecommenderOptions};
