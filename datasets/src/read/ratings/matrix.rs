//! A matrix, which has a row for each user and a column for each item, or the other way round.

use std::collections::HashSet;

use super::cells::{MOST_RATING, is_missing, is_word, nearly_all};
use super::entries::Entries;
use super::grid::Grid;
use super::options::{RatingLayout, RatingReadOptions};
use super::roles::position;
use super::titles::{Meaning, column_meaning, is_index, meaning_of};
use super::unrated::is_marker;
use super::values::value_in;
use crate::read::flaw::Flaw;
use crate::read::log::{Log, listed};
use crate::read::table::number;
use crate::{ColumnRole, DataError, Role};

/// A list seldom has so many columns of small numbers.
const LEAST_WIDTH: usize = 6;
/// No list has so many columns of nothing but numbers, whatever their size.
const SURE_WIDTH: usize = 20;

/// Spreadsheets give these names to a row or a column that sums up the others.
const SUMMARY_WORDS: [&str; 6] = ["total", "grand total", "totals", "sum", "mean", "average"];

/// What the key column of a matrix holds. That is its first, unless a title or a flag names another.
#[derive(Clone, Copy, PartialEq)]
enum Key {
    Users,
    Items,
    /// How many ratings the row has, as in Jester.
    Counts,
    /// It is a column like the others, and the rows have no names.
    Ratings,
}

pub(super) struct Matrix {
    key: Key,
    key_column: usize,
    rated_columns: Vec<usize>,
}

impl Matrix {
    /// The matrix that the `grid` is, unless it is a list.
    pub(super) fn find(
        grid: &Grid,
        options: &RatingReadOptions,
    ) -> Result<Option<Self>, DataError> {
        let titled = |meaning| column_meaning(&grid.titles, meaning);
        let is_asked = options.layout == Some(RatingLayout::Matrix);
        let place = |asked: &Option<_>, meaning| match asked {
            Some(asked) => position(grid, asked, false).map(Some),
            None => Ok(titled(meaning)),
        };
        let user = place(&options.user_column, Meaning::User)?;
        let item = place(&options.item_column, Meaning::Item)?;
        let has_value_column = options.rating_column.is_some()
            || titled(Meaning::Rating).or(titled(Meaning::Count)).is_some();
        if has_value_column && !is_asked || !grid.is_ordered() || grid.width < 3 {
            return Ok(None);
        }
        let key_column = user.or(item).unwrap_or(0);
        let mut rated_columns: Vec<usize> = (0..grid.width).collect();
        rated_columns.retain(|&column| column != key_column && could_be_ratings(grid, column));
        let is_plain = key_column == 0 && rated_columns.len() == grid.width - 1;
        let is_titled_and_wide = user.or(item).is_some() && rated_columns.len() + 1 >= LEAST_WIDTH;
        if !is_plain && !is_titled_and_wide && !is_asked {
            return Ok(None);
        }

        let keys: HashSet<&str> = grid.sample_of(key_column).collect();
        let are_distinct = keys.len() == grid.sample.len();
        let key = match (user, item) {
            (Some(_), None) if are_distinct => Key::Users,
            (None, Some(_)) if are_distinct => Key::Items,
            (Some(_), _) | (_, Some(_)) => return Ok(None),
            _ if grid.width < LEAST_WIDTH && !is_asked => return Ok(None),
            _ if begins_with_counts(grid) => Key::Counts,
            _ if are_distinct && begins_with_names(grid) => Key::Users,
            _ if is_asked || grid.width >= SURE_WIDTH || has_gaps_in_first_columns(grid) => {
                Key::Ratings
            }
            _ => {
                return Err(grid.problem(
                    "it could be a matrix with a row for each user, or a list of ratings: pass --layout matrix, \
                     or --user-column, --item-column and --rating-column",
                ));
            }
        };
        if key == Key::Ratings {
            rated_columns.insert(0, key_column);
        }
        rated_columns.retain(|&column| !is_summary(&grid.title(column)));
        Ok(Some(Self { key, key_column, rated_columns }))
    }

    /// Whether the `grid` is surely a matrix of ratings, and no table of pixels or features.
    pub(super) fn is_plainly_one(grid: &Grid) -> bool {
        let Ok(Some(matrix)) = Self::find(grid, &RatingReadOptions::default()) else {
            return false;
        };
        let first_title = matrix.rated_columns.first().and_then(|&column| grid.titles.get(column));
        let titles_items = first_title.is_some_and(|title| {
            let stem = title.trim_end_matches(|letter: char| !letter.is_alphabetic());
            stem.is_empty() || meaning_of(stem).is_some_and(|(meaning, _)| meaning == Meaning::Item)
        });
        let titles_users = column_meaning(&grid.titles, Meaning::User).is_some();
        matrix.key == Key::Counts || (titles_users && titles_items)
    }

    /// Says in words how it is read.
    pub(super) fn describe(&self) -> &'static str {
        match self.key {
            Key::Users => "a matrix with a named row for each user",
            Key::Items => "a matrix with a named row for each item",
            Key::Counts => "a matrix with a row for each user, and its count of ratings first",
            Key::Ratings => "a matrix with a row for each user",
        }
    }

    /// What each column is read as.
    pub(super) fn columns(&self, grid: &Grid) -> Vec<ColumnRole> {
        let role_of = |column: usize| match self.key {
            _ if self.rated_columns.binary_search(&column).is_ok() => Role::Rating,
            Key::Users if column == self.key_column => Role::User,
            Key::Items if column == self.key_column => Role::Item,
            _ => Role::Unused,
        };
        (0..grid.width).map(|at| ColumnRole { title: grid.title(at), role: role_of(at) }).collect()
    }

    pub(super) fn entries(
        &self,
        grid: &Grid,
        options: &RatingReadOptions,
        log: &mut Log,
    ) -> Result<Entries, DataError> {
        self.name_unused_columns(grid, options, log);
        let has_item_rows = self.key == Key::Items;
        let mut entries = Entries::default();
        let mut column_keys = Vec::new();
        for (place, &column) in self.rated_columns.iter().enumerate() {
            let title = grid.titles.get(column).filter(|title| !title.is_empty());
            let name = title.cloned().unwrap_or((place + 1).to_string());
            let ids = if has_item_rows { &mut entries.users } else { &mut entries.items };
            column_keys.push(ids.key_of(&name));
        }

        let mut rows = 0;
        grid.for_each_row(|row| {
            rows += 1;
            let name = match self.key {
                Key::Counts | Key::Ratings => rows.to_string(),
                _ if row[self.key_column].is_empty() => return Err(Flaw::Unnamed),
                _ => row[self.key_column].into(),
            };
            if is_summary(&name) {
                log.note(format!("the row `{name}` is left out, since it sums up the others"));
                return Ok(());
            }
            let ids = if has_item_rows { &mut entries.items } else { &mut entries.users };
            let row_key = ids.key_of(&name);
            for (&column, &column_key) in self.rated_columns.iter().zip(&column_keys) {
                match value_in(row[column])? {
                    value if value.is_nan() => entries.empty_cells += 1,
                    value if has_item_rows => entries.push(column_key, row_key, value)?,
                    value => entries.push(row_key, column_key, value)?,
                }
            }
            Ok(())
        })?;
        Ok(entries)
    }

    fn name_unused_columns(&self, grid: &Grid, options: &RatingReadOptions, log: &mut Log) {
        let mut unused: Vec<usize> = (0..grid.width).collect();
        unused.retain(|at| *at != self.key_column && self.rated_columns.binary_search(at).is_err());
        let titles = listed(unused.iter().map(|&column| format!("`{}`", grid.title(column))));
        if options.layout.is_none() && !unused.iter().all(|&column| is_summary(&grid.title(column)))
        {
            log.doubt(format!(
                "it could be a matrix, without {titles}: pass --layout matrix, or for a list --user-column, \
                 --item-column and --rating-column"
            ));
        } else if !unused.is_empty() {
            log.note(format!("it is read as a matrix, without {titles}"));
        }
    }
}

fn is_summary(name: &str) -> bool {
    SUMMARY_WORDS.iter().any(|word| name.eq_ignore_ascii_case(word))
}

/// Whether the `column` is empty, or nearly all of it could be ratings. The rest is then damage.
fn could_be_ratings(grid: &Grid, column: usize) -> bool {
    let fits = |value: f64| {
        grid.width >= SURE_WIDTH || value.abs() <= MOST_RATING || is_marker(value as f32)
    };
    grid.sample_of(column).all(is_missing)
        || nearly_all(grid.sample_of(column), |cell| number(cell).is_some_and(fits))
}

/// Whether each row's first cell counts its cells that are neither missing nor one same marker.
fn begins_with_counts(grid: &Grid) -> bool {
    let counts_all_but = |marker: Option<f64>| {
        grid.sample.iter().all(|row| {
            let values = row[1..].iter().filter_map(|cell| number(cell));
            number(&row[0]) == Some(values.filter(|&value| Some(value) != marker).count() as f64)
        })
    };
    [None, Some(99.0), Some(0.0), Some(-1.0)].into_iter().any(counts_all_but)
}

/// Whether the first column has words or whole numbers, under no title that the others share.
fn begins_with_names(grid: &Grid) -> bool {
    let is_name = |cell: &str| is_word(cell) || number(cell).is_some_and(|id| id.fract() == 0.0);
    let has_own_title = grid.titles.first().is_some_and(|title| is_index(title));
    has_own_title || (grid.sample.len() > 5 && grid.sample_of(0).all(is_name))
}

/// A list has a user and an item in every row.
fn has_gaps_in_first_columns(grid: &Grid) -> bool {
    (0..2).any(|column| grid.sample_of(column).any(is_missing))
}
