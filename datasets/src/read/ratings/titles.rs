//! What the title of a column says that it holds.

use crate::read::headers::{INDEX_HEADERS, names_id, plain_name};

/// The kinds of column that a table of ratings may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Meaning {
    User,
    Item,
    Rating,
    Count,
    Time,
    /// The id of anything else, or a fact about the user or the item.
    Other,
}

/// Each may go on with `id`, `name` or the like. Of two columns, the earlier word here wins.
const USER_WORDS: [&str; 15] = [
    "user", "u", "reviewer", "customer", "visitor", "client", "writer", "member", "rater",
    "viewer", "listener", "player", "student", "cust", "session",
];
const ITEM_WORDS: [&str; 34] = [
    "item",
    "i",
    "movie",
    "film",
    "product",
    "asin",
    "parentasin",
    "book",
    "isbn",
    "business",
    "anime",
    "game",
    "joke",
    "song",
    "track",
    "artist",
    "video",
    "article",
    "recipe",
    "venue",
    "place",
    "app",
    "sku",
    "stockcode",
    "title",
    "ad",
    "adgroup",
    "news",
    "post",
    "poi",
    "course",
    "offer",
    "content",
    "photo",
];
/// An id tells users or items apart more surely than a name does.
const ID_ENDINGS: [&str; 8] = ["id", "ids", "idx", "index", "", "s", "name", "title"];
const RATING_WORDS: [&str; 9] =
    ["rating", "ratings", "score", "stars", "overall", "rate", "vote", "grade", "value"];
const COUNT_WORDS: [&str; 12] = [
    "count",
    "counts",
    "plays",
    "playcount",
    "listencount",
    "playtime",
    "clicks",
    "views",
    "quantity",
    "purchases",
    "hours",
    "frequency",
];
/// A column of these says whether an item that was shown was chosen. Each may begin with `is` or `has`.
const OUTCOME_WORDS: [&str; 12] = [
    "click",
    "clicked",
    "clk",
    "label",
    "target",
    "y",
    "like",
    "liked",
    "feedback",
    "purchased",
    "bought",
    "converted",
];
const OTHER_WORDS: [&str; 12] = [
    "category", "genre", "year", "month", "day", "age", "gender", "sex", "price", "zip",
    "position", "rank",
];

/// A title in the one spelling that is compared, without a type such as the one in `item_id:token`.
pub(super) fn key_of(title: &str) -> String {
    plain_name(without_type(title))
}

fn without_type(title: &str) -> &str {
    title.split(':').next().unwrap_or_default()
}

/// What a column with this `title` holds, with a rank that is lower for a surer title.
pub(super) fn meaning_of(title: &str) -> Option<(Meaning, usize)> {
    let key = key_of(title);
    let rank_in = |words: &[&str]| words.iter().position(|word| *word == key);
    for (meaning, words) in [(Meaning::User, &USER_WORDS[..]), (Meaning::Item, &ITEM_WORDS)] {
        if let Some(rank) = rank_with_ending(&key, words) {
            return Some((meaning, rank));
        }
    }
    if let Some(rank) = rank_in(&RATING_WORDS) {
        return Some((Meaning::Rating, rank));
    }
    if let Some(rank) = rank_in(&COUNT_WORDS) {
        return Some((Meaning::Count, rank));
    }
    let counted = ["n", "num", "total"].iter().find_map(|start| key.strip_prefix(start));
    if counted.is_some_and(|rest| COUNT_WORDS.contains(&rest)) || key == "clickcount" {
        return Some((Meaning::Count, COUNT_WORDS.len()));
    }
    let is_summary = ["avg", "average", "mean", "num"].iter().any(|word| key.starts_with(word));
    if !is_summary && (key.ends_with("rating") || key.ends_with("score")) {
        return Some((Meaning::Rating, RATING_WORDS.len()));
    }
    let is_time = ["time", "date", "timestamp"].iter().any(|word| key.ends_with(word))
        || key == "ts"
        || title.to_lowercase().ends_with("_at");
    if is_time {
        return Some((Meaning::Time, 0));
    }
    let is_other = is_summary || rank_in(&OTHER_WORDS).is_some() || is_id(title);
    is_other.then_some((Meaning::Other, 0))
}

fn rank_with_ending(key: &str, words: &[&str]) -> Option<usize> {
    for (ending_rank, ending) in ID_ENDINGS.iter().enumerate() {
        let Some(stem) = key.strip_suffix(ending) else { continue };
        // A single letter counts alone or in `uid`, but `is` and `us` are ordinary words.
        if stem.len() == 1 && !["", "id", "idx"].contains(ending) {
            continue;
        }
        if let Some(word_rank) = words.iter().position(|word| *word == stem) {
            return Some(word_rank * ID_ENDINGS.len() + ending_rank);
        }
    }
    None
}

/// The column among `titles` that most surely says whether a row is a click.
pub(super) fn outcome_column(titles: &[String]) -> Option<usize> {
    let keys: Vec<String> = titles.iter().map(|title| key_of(title)).collect();
    let has_word = |key: &String, word: &str| {
        key.strip_suffix(word).is_some_and(|start| ["", "is", "has"].contains(&start))
    };
    OUTCOME_WORDS.iter().find_map(|word| keys.iter().position(|key| has_word(key, word)))
}

/// Whether the `title` is that of some id, such as `category_id`.
pub(super) fn is_id(title: &str) -> bool {
    !title.is_empty() && names_id(without_type(title))
}

/// Whether a first column with this `title` may be no more than row numbers.
pub(super) fn is_index(title: &str) -> bool {
    INDEX_HEADERS.contains(&&plain_name(title)[..])
}

/// The column among `titles` that most surely has this `meaning`.
pub(super) fn column_meaning(titles: &[String], meaning: Meaning) -> Option<usize> {
    let mut ranked = Vec::new();
    for (column, title) in titles.iter().enumerate() {
        if let Some((_, rank)) = meaning_of(title).filter(|(found, _)| *found == meaning) {
            ranked.push((rank, column));
        }
    }
    ranked.into_iter().min().map(|(_, column)| column)
}
