//! Ratings of items by users, from a CSV file.

use std::path::Path;

use crate::DataError;
use crate::read::table::{Table, number};
use crate::read::{Names, Source, USER_HEADERS};

const ITEM_HEADERS: [&str; 7] =
    ["item", "itemid", "movie", "movieid", "product", "productid", "bookid"];
const RATING_HEADERS: [&str; 4] = ["rating", "score", "stars", "value"];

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
    /// Reads the columns that the header names as user, item and rating, or else the first three.
    pub fn load(path: &Path) -> Result<Self, DataError> {
        let table = Table::open(&Source::file(path))?;
        let first = usize::from(table.has_index_header());
        if table.width < first + 3 {
            return Err(DataError::content(
                path,
                "ratings need three columns: user, item and rating",
            ));
        }
        let named =
            [&USER_HEADERS[..], &ITEM_HEADERS, &RATING_HEADERS].map(|names| table.find(names));
        let columns = [0, 1, 2].map(|role| named[role].unwrap_or(first + role));
        let [user, item, value] = columns;
        if user == item || item == value || user == value {
            return Err(DataError::content(path, "name the columns user, item and rating"));
        }

        let (mut users, mut items, mut values) = (Names::default(), Names::default(), Vec::new());
        table.for_each_row(|row| {
            users.push(&row[user]).ok_or("the user is empty")?;
            items.push(&row[item]).ok_or("the item is empty")?;
            values.push(
                number(&row[value]).ok_or_else(|| format!("`{}` is not a number", &row[value]))?,
            );
            Ok(())
        })?;
        let ((user_names, users), (item_names, items)) = (users.sorted(), items.sorted());
        let rating = |((user, item), value)| Rating { user, item, value: value as f32 };
        let ratings = users.into_iter().zip(items).zip(values).map(rating).collect();
        Ok(Self { users: user_names.len(), items: item_names.len(), ratings })
    }
}
