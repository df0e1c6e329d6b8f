//! Data for pruw: readers for images and ratings, splits among users, downloads, and a bundled
//! sample of Fashion-MNIST.
//!
//! ```
//! use pruw_datasets::{Dataset, Split};
//!
//! // `Dataset::load` reads your own file or folder in the same way.
//! let data = Dataset::bundled();
//! let split: Split = "dirichlet:0.3".parse()?;
//! let samples_of_users = split.deal(&data.train, 100, 1)?;
//! assert_eq!(samples_of_users.concat().len(), data.train.len());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bundled;
mod error;
mod fetch;
mod generated;
mod ratings;
mod read;
mod samples;
mod sheet;
mod split;
mod titles;

pub use error::DataError;
pub use fetch::Download;
pub use generated::RatingGenerator;
pub use ratings::{Rating, Ratings};
pub use read::Dataset;
pub use read::{
    Arrays, Column, ColumnRole, Convention, Feedback, Holdout, LabelCase, RatingFile, RatingLayout,
    RatingReadOptions, ReadOptions, Role, Scale, read_item_names, read_text,
};
pub use samples::{ImageShape, ImageView, Samples};
pub use split::Split;
