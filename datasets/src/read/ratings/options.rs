//! What a file of ratings cannot say for itself.

use std::fmt;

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
    /// The column of ratings or counts.
    pub rating_column: Option<Column>,
    /// The values that stand for "not rated". An empty list says that none does.
    pub unrated: Option<Vec<f32>>,
    /// Whether the file is one user's own, as on a device. It then needs no column for the user.
    pub of_one_user: bool,
}
