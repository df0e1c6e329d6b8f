//! A list, which has a row for each rating.

use std::collections::HashSet;

use super::cells::{MOST_RATING, is_time, is_word, nearly_all};
use super::entries::{Entries, push_row};
use super::grid::Grid;
use super::ids::{Ids, NO_ID};
use super::options::Feedback;
use super::parquet_column::Cell;
use super::parquet_table::ParquetTable;
use super::roles::Roles;
use super::times::Times;
use super::titles::{Meaning, column_meaning};
use super::unrated::is_marker;
use super::values::{checked, count_in, groups_thousands, value_in};
use crate::DataError;
use crate::read::flaw::Flaw;
use crate::read::table::number;

/// Fewer rows than this cannot show that a table without titles lists ratings.
const LEAST_TELLING_ROWS: usize = 20;

/// How the cells of the column of values are read.
#[derive(Clone, Copy)]
struct ValueRules {
    must_be_small: bool,
    groups_thousands: bool,
}

impl ValueRules {
    fn value_in(self, cell: Cell) -> Result<f32, Flaw> {
        let value = match cell {
            Cell::Null => f32::NAN,
            Cell::Whole(value) => checked(value as f64)?,
            Cell::Real(value) => checked(value)?,
            Cell::Text(text) if self.groups_thousands => count_in(text)?,
            Cell::Text(text) => value_in(text)?,
        };
        if self.must_be_small && f64::from(value.abs()) > MOST_RATING && !is_marker(value) {
            return Err(Flaw::DoubtfulRating(value));
        }
        Ok(value)
    }
}

pub(super) fn entries(
    grid: &Grid,
    roles: &Roles,
    feedback: Feedback,
    with_times: bool,
) -> Result<Entries, DataError> {
    let is_explicit = feedback == Feedback::Explicit;
    let sample: Vec<&str> = roles.value.iter().flat_map(|&column| grid.sample_of(column)).collect();
    let rules = ValueRules {
        must_be_small: is_explicit && !roles.is_value_named,
        groups_thousands: !is_explicit && groups_thousands(&sample),
    };
    let time = if with_times { roles.time(grid)? } else { None };
    let (mut entries, times) = match &grid.parquet {
        Some(table) => by_columns(table, roles, rules, time)?,
        None => by_rows(grid, roles, rules, time)?,
    };
    entries.times = times.settled().ok_or_else(|| {
        grid.problem(
            "its dates do not tell whether days or months come first: write them as 2024-01-31, or go by the \
             rows' order with --time-column none",
        )
    })?;
    Ok(entries)
}

fn by_rows(
    grid: &Grid,
    roles: &Roles,
    rules: ValueRules,
    time: Option<usize>,
) -> Result<(Entries, Times), DataError> {
    let mut entries = Entries::default();
    let mut times = Times::default();
    grid.for_each_row(|row| {
        for (party, column) in [("the user", roles.user), ("the item", Some(roles.item))] {
            if column.is_some_and(|column| row[column].is_empty()) {
                return Err(Flaw::Blank(party));
            }
        }
        let value =
            roles.value.map_or(Ok(1.0), |column| rules.value_in(Cell::Text(row[column])))?;
        match time {
            // A row without a rating is left out, and needs no time.
            Some(_) if value.is_nan() => times.push_number(0.0)?,
            Some(column) => times.push(row[column])?,
            None => {}
        }
        let user = entries.users.key_of(roles.user.map_or("0", |column| row[column]));
        let item = entries.items.key_of(row[roles.item]);
        entries.push(user, item, value)
    })?;
    Ok((entries, times))
}

fn by_columns(
    table: &ParquetTable,
    roles: &Roles,
    rules: ValueRules,
    time: Option<usize>,
) -> Result<(Entries, Times), DataError> {
    let (users, items) = std::thread::scope(|scope| {
        let users = scope.spawn(|| ids_in(table, roles.user));
        let items = ids_in(table, Some(roles.item));
        (users.join().expect("reading does not panic"), items)
    });
    let (users, user_keys) = users?;
    let (items, item_keys) = items?;
    let mut entries = Entries { users, items, user_keys, item_keys, ..Entries::default() };
    match roles.value {
        Some(column) => table
            .for_each_cell(column, |cell| push_row(&mut entries.values, rules.value_in(cell)?))?,
        None => entries.values = vec![1.0; table.rows],
    }
    let mut times = Times::default();
    if let Some(column) = time {
        table.for_each_cell(column, |cell| match cell {
            Cell::Whole(time) => times.push_number(time as f64),
            Cell::Real(time) => times.push_number(time),
            other => times.push(&other.text()),
        })?;
    }
    Ok((entries, times))
}

/// The ids in a `column`, and each row's key. Without a column all rows have one id.
fn ids_in(table: &ParquetTable, column: Option<usize>) -> Result<(Ids, Vec<u32>), DataError> {
    let mut ids = Ids::default();
    let Some(column) = column else {
        let keys = vec![ids.key_of_number(0); table.rows];
        return Ok((ids, keys));
    };
    let mut keys = Vec::with_capacity(table.rows);
    table.for_each_cell(column, |cell| {
        keys.push(match cell {
            Cell::Null => NO_ID,
            Cell::Whole(id) => ids.key_of_number(id),
            Cell::Text(id) => ids.key_of(id),
            // pandas makes floats of whole numbers once one is missing.
            Cell::Real(_) => ids.key_of(&cell.text()),
        });
        Ok(())
    })?;
    Ok((ids, keys))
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
