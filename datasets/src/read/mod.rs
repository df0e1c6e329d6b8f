//! From files to a [`Dataset`](crate::Dataset).
//!
//! `layout` decides from their names which files to read, each format's reader gives a
//! `RawPart`, and `assemble` numbers the labels and scales the values of all parts alike. Ratings have
//! their own way, in `ratings`.

mod arff;
mod array;
mod array_file;
mod assemble;
mod bytes;
mod cifar;
mod columns;
mod convention;
mod csv;
mod dataset;
mod flaw;
mod format;
mod guess;
mod headers;
pub(crate) mod idx;
mod layout;
mod leaf;
mod load;
pub(crate) mod log;
mod matching;
mod names;
mod npy;
mod npz;
mod options;
mod part;
mod pictures;
mod ratings;
pub(crate) mod reader;
mod scale;
mod separated;
mod source;
mod spread;
pub(crate) mod table;
mod words;
mod workbook;

pub use assemble::Arrays;
pub use columns::{ColumnRole, Role};
pub use convention::Convention;
pub use dataset::Dataset;
pub(crate) use names::Names;
pub use options::{Column, LabelCase, ReadOptions};
pub use ratings::{
    Feedback, Holdout, RatingFile, RatingLayout, RatingReadOptions, read_item_names,
};
pub use scale::Scale;
pub(crate) use source::Source;
pub use source::read_text;
