//! What files cannot say for themselves.

use std::convert::Infallible;
use std::fmt;
use std::str::FromStr;

use crate::{Convention, Scale};

/// What the files cannot say for themselves.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The column or array of labels; by default it is found from the names or the data.
    pub label_column: Option<Column>,
    /// The column or array of users; by default one named `user`, `client` or the like. For a
    /// folder, `each-file` makes each file a user.
    pub user_column: Option<Column>,
    /// Columns to leave out.
    pub ignored_columns: Vec<Column>,
    /// How values are scaled; by default it is decided from them.
    pub scale: Option<Scale>,
    /// Whether labels that differ in case are one class; by default they are, unless all labels
    /// are single letters.
    pub label_case: Option<LabelCase>,
    /// Read the data to go with another set, in all that these options leave open.
    pub like: Option<Convention>,
}

impl ReadOptions {
    pub(super) fn has_file_per_user(&self) -> bool {
        matches!(&self.user_column, Some(Column::Named(name)) if name.trim().eq_ignore_ascii_case("each-file"))
    }

    pub(super) fn user_column_in_file(&self) -> Option<&Column> {
        if self.has_file_per_user() { None } else { self.user_column.as_ref() }
    }
}

/// Whether `Cat` and `cat` are one class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LabelCase {
    /// They are one.
    Merge,
    /// They are two.
    Keep,
}

/// A column of a table, or an array by its name.
///
/// The text forms are `first`, `last`, a number from 1, or a header.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Column {
    /// The first, after any row numbers.
    First,
    /// The last.
    Last,
    /// The column at this position, from 1.
    Number(usize),
    /// The column with this header, in any letter case.
    Named(String),
}

impl FromStr for Column {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(match &text.trim().to_lowercase()[..] {
            "first" => Self::First,
            "last" => Self::Last,
            other => other.parse().map_or_else(|_| Self::Named(text.into()), Self::Number),
        })
    }
}

impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::First => f.write_str("first"),
            Self::Last => f.write_str("last"),
            Self::Number(number) => write!(f, "{number}"),
            Self::Named(name) => f.write_str(name),
        }
    }
}
