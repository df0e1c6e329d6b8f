//! How version 0.1.1 read ratings, mistakes included, so that its runs go on with the same values.
//!
//! It is used only where a hash shows that it gives a run's data. So it need not say why it fails.

use std::path::Path;

use crate::read::headers::USER_HEADERS;
use crate::read::table::{Table, number};
use crate::read::{Names, Source};
use crate::{Rating, Ratings};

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

impl Ratings {
    /// The ratings as version 0.1.1 read them, rightly or not, if it read them at all.
    #[doc(hidden)]
    pub fn load_as_version_1(path: &Path) -> Option<Self> {
        let table = Table::open(&Source::file(path)).ok()?;
        let [user, item, value] = columns(&table)?;
        let mut users = Names::default();
        let mut items = Names::default();
        let mut values = Vec::new();
        let read = table.for_each_row(|row| {
            users.push(&row[user]).ok_or("")?;
            items.push(&row[item]).ok_or("")?;
            values.push(number(&row[value]).ok_or("")? as f32);
            Ok(())
        });
        read.ok()?;
        let (user_names, users) = users.sorted();
        let (item_names, items) = items.sorted();
        let mut ratings = Vec::new();
        for ((user, item), value) in users.into_iter().zip(items).zip(values) {
            ratings.push(Rating { user, item, value });
        }
        Some(Self { users: user_names.len(), items: item_names.len(), ratings })
    }
}

/// The columns of users, items and ratings.
fn columns(table: &Table) -> Option<[usize; 3]> {
    let users = [&USER_HEADERS[..], &RATER_HEADERS].concat();
    let named = [&users[..], &ITEM_HEADERS, &RATING_HEADERS].map(|names| table.find(names));
    let is_free = |&column: &usize| {
        !named.contains(&Some(column)) && table.find(&TIME_HEADERS) != Some(column)
    };
    let mut free = (usize::from(table.has_index_header())..table.width).filter(is_free);
    let [user, item, value] = named.map(|column| column.or_else(|| free.next()));
    Some([user?, item?, value?])
}
