//! Ratings of items by users, from a CSV file.

use std::path::Path;

use sha2::{Digest, Sha256};

use crate::DataError;
use crate::read::table::{Table, number};
use crate::read::{Names, Source, USER_HEADERS};

const RATER_HEADERS: [&str; 5] = ["uid", "reviewer", "reviewerid", "customer", "customerid"];
const ITEM_HEADERS: [&str; 17] = [
    "item",
    "itemid",
    "iid",
    "movie",
    "movieid",
    "product",
    "productid",
    "asin",
    "book",
    "bookid",
    "isbn",
    "businessid",
    "animeid",
    "gameid",
    "jokeid",
    "songid",
    "artistid",
];
const RATING_HEADERS: [&str; 7] =
    ["rating", "ratings", "bookrating", "score", "stars", "overall", "value"];
const TIME_HEADERS: [&str; 5] = ["timestamp", "time", "date", "datetime", "unixreviewtime"];
/// From here on, a value is a time and not a rating.
const LEAST_TIME: f64 = 1e8;

/// One user's rating of one item. Both are numbered from 0, in the order of their names.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rating {
    /// The user.
    pub user: usize,
    /// The item.
    pub item: usize,
    /// The rating.
    pub value: f32,
}

/// All ratings in a file.
#[derive(Clone, Debug, PartialEq)]
pub struct Ratings {
    /// The number of users.
    pub users: usize,
    /// The number of items.
    pub items: usize,
    /// The ratings, in the file's order.
    pub ratings: Vec<Rating>,
}

impl Ratings {
    /// Reads the columns that the header names as user, item and rating, or else the first three
    /// that are not times.
    pub fn load(path: &Path) -> Result<Self, DataError> {
        Ok(Self::load_with_note(path)?.0)
    }

    /// Loads the ratings, and returns a line that says how the file was read.
    pub fn load_with_note(path: &Path) -> Result<(Self, String), DataError> {
        let table = Table::open(&Source::file(path))?;
        let columns = columns(&table)?;
        let [user, item, value] = columns;

        let mut users = Names::default();
        let mut items = Names::default();
        let mut values = Vec::new();
        table.for_each_row(|row| {
            users.push(&row[user]).ok_or("the user is empty")?;
            items.push(&row[item]).ok_or("the item is empty")?;
            let rating = number(&row[value])
                .ok_or_else(|| format!("`{:.60}` is not a number", &row[value]))?;
            if rating.abs() >= LEAST_TIME {
                return Err(format!(
                    "{rating} is too large for a rating: name the columns user, item and rating"
                ));
            }
            values.push(rating);
            Ok(())
        })?;
        let (user_names, users) = users.sorted();
        let (item_names, items) = items.sorted();
        let rating = |((user, item), value)| Rating { user, item, value: value as f32 };
        let ratings = users.into_iter().zip(items).zip(values).map(rating).collect();
        let [user, item, value] = columns.map(|column| table.title(column));
        let users = user_names.len();
        let items = item_names.len();
        let encoding = if table.assumed_encoding {
            "; it is not UTF-8, and was read as Windows-1252"
        } else {
            ""
        };
        let note = format!(
            "{users} users from `{user}`, {items} items from `{item}`, and ratings from `{value}`{encoding}"
        );
        Ok((Self { users, items, ratings }, note))
    }

    /// A hash of all ratings.
    pub fn sha256(&self) -> String {
        let mut hasher = Sha256::new();
        for &Rating { user, item, value } in &self.ratings {
            hasher.update(
                [user as u64, item as u64, value.to_bits().into()]
                    .map(u64::to_le_bytes)
                    .as_flattened(),
            );
        }
        format!("{:x}", hasher.finalize())
    }
}

/// The columns of users, items and ratings.
fn columns(table: &Table) -> Result<[usize; 3], DataError> {
    let users = [&USER_HEADERS[..], &RATER_HEADERS].concat();
    let named = [&users[..], &ITEM_HEADERS, &RATING_HEADERS].map(|names| table.find(names));
    let is_free = |&column: &usize| {
        !named.contains(&Some(column)) && table.find(&TIME_HEADERS) != Some(column)
    };
    let mut free = (usize::from(table.has_index_header())..table.width).filter(is_free);
    match named.map(|column| column.or_else(|| free.next())) {
        [Some(user), Some(item), Some(value)] => Ok([user, item, value]),
        _ => Err(table.problem("ratings need three columns: user, item and rating")),
    }
}
