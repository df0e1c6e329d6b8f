//! Data for pruw: readers for images and ratings, splits among users, downloads, and a bundled
//! sample of Fashion-MNIST.

mod bundled;
mod dataset;
mod error;
mod fetch;
mod ratings;
mod read;
mod split;

pub use dataset::{Dataset, ImageShape, Samples};
pub use error::DataError;
pub use fetch::Download;
pub use ratings::{Rating, Ratings};
pub use read::{Column, ReadOptions, read_text};
pub use split::Split;
