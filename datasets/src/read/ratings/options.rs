//! What a file of ratings cannot say for itself.

use std::fmt;
use std::path::PathBuf;

use crate::Column;

/// What users have said of items.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Feedback {
    /// Ratings on some scale, which tell good from bad.
    #[default]
    Explicit,
    /// Clicks, purchases or play counts, which tell only what a user chose. A value is a count.
    Implicit,
}

impl fmt::Display for Feedback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Explicit => "explicit",
            Self::Implicit => "implicit",
        })
    }
}

/// What a row of a file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RatingLayout {
    /// One rating or click.
    List,
    /// A cell for each item.
    Matrix,
    /// A user, and then all its items.
    UserItems,
    /// A count, and then so many items of one user.
    CountItems,
    /// One user's items, and nothing else.
    Items,
}

/// Which ratings are for testing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Holdout {
    /// The task draws them.
    #[default]
    Random,
    /// Each user's latest, by time or else by the file's order, unless it has only one.
    Last,
    /// Those of another file.
    File(PathBuf),
}

/// How to read ratings. Whatever is left open is decided from the headers and the values.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RatingReadOptions {
    /// Implicit feedback needs no third column.
    pub feedback: Feedback,
    /// The column of users.
    pub user_column: Option<Column>,
    /// The column of items.
    pub item_column: Option<Column>,
    /// The column of ratings or counts, or `none`.
    pub rating_column: Option<Column>,
    /// The column of times, or `none` to go by the rows' order.
    pub time_column: Option<Column>,
    /// What a row holds.
    pub layout: Option<RatingLayout>,
    /// Which ratings are for testing.
    pub holdout: Holdout,
    /// Whether a doubtful reading is only a warning, as for data that is known by its hash.
    pub accepts_doubts: bool,
    /// The values that stand for "not rated". An empty list says that none does.
    pub unrated: Option<Vec<f32>>,
    /// Whether the file is one user's own, as on a device. It then needs no column for the user.
    pub of_one_user: bool,
}
