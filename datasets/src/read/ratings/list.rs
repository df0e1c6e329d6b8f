//! A list, which has a row for each rating.

use std::collections::HashSet;

use super::cells::{MOST_RATING, is_time, is_word, nearly_all};
use super::entries::{Entries, value_in};
use super::grid::Grid;
use super::options::Feedback;
use super::roles::Roles;
use super::titles::{Meaning, column_meaning};
use super::unrated::is_marker;
use crate::DataError;
use crate::read::flaw::Flaw;
use crate::read::table::number;

/// Fewer rows than this cannot show that a table without titles lists ratings.
const LEAST_TELLING_ROWS: usize = 20;

pub(super) fn entries(
    grid: &Grid,
    roles: &Roles,
    feedback: Feedback,
) -> Result<Entries, DataError> {
    let must_be_small = !roles.is_value_named && feedback == Feedback::Explicit;
    let mut entries = Entries::default();
    grid.for_each_row(|row| {
        for (party, column) in [("the user", roles.user), ("the item", Some(roles.item))] {
            if column.is_some_and(|column| row[column].is_empty()) {
                return Err(Flaw::Blank(party));
            }
        }
        let value = match roles.value {
            Some(column) => value_in(row[column])?,
            None => Some(1.0),
        };
        let Some(value) = value else {
            entries.missing += 1;
            return Ok(());
        };
        if must_be_small && f64::from(value.abs()) > MOST_RATING && !is_marker(value) {
            return Err(Flaw::DoubtfulRating(value));
        }
        let user = entries.users.key_of(roles.user.map_or("", |column| row[column]));
        let item = entries.items.key_of(row[roles.item]);
        entries.push(user, item, value)
    })?;
    Ok(entries)
}

/// Whether the `grid` plainly lists what users said of items, and is no table of features.
pub(super) fn is_plainly_one(grid: &Grid) -> bool {
    if !grid.titles.is_empty() {
        let has = |meaning| column_meaning(&grid.titles, meaning).is_some();
        let has_label = grid.titles.iter().any(|title| title.eq_ignore_ascii_case("label"));
        return has(Meaning::User) && (has(Meaning::Item) || has(Meaning::Rating)) && !has_label;
    }
    if !(3..=4).contains(&grid.width) || grid.sample.len() < LEAST_TELLING_ROWS {
        return false;
    }
    let is_id = |cell: &str| is_word(cell) || number(cell).is_some_and(|id| id.fract() == 0.0);
    let pairs: HashSet<&[String]> = grid.sample.iter().map(|row| &row[..2]).collect();
    let users: HashSet<&str> = grid.sample_of(0).collect();
    let ends_with_time = nearly_all(grid.sample_of(grid.width - 1), is_time);
    // Features repeat pairs about as readily as single values. A user rates an item once.
    let has_new_pairs = pairs.len() == grid.sample.len() && 2 * users.len() < pairs.len();
    (0..2).all(|column| grid.sample_of(column).all(is_id))
        && (ends_with_time || (grid.width == 3 && has_new_pairs))
}
