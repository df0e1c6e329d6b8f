//! One small set of ratings, and ways to write it.

use pruw_datasets::{Feedback, RatingFile, RatingReadOptions};
use rand::rngs::ChaCha8Rng;
use rand::seq::index;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use super::files::write;

pub const USERS: usize = 40;
pub const ITEMS: usize = 12;
pub const TIME: usize = 1_500_000_000;

/// Users count from 1, and items from 101.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rated {
    pub user: usize,
    pub item: usize,
    pub stars: i32,
}

/// Each user rates six items.
pub fn rated() -> Vec<Rated> {
    let mut rng = ChaCha8Rng::seed_from_u64(7);
    let mut all = Vec::new();
    for user in 1..=USERS {
        let mut items = index::sample(&mut rng, ITEMS, 6).into_vec();
        items.sort_unstable();
        for item in items {
            all.push(Rated { user, item: 101 + item, stars: rng.random_range(1..=5) });
        }
    }
    all
}

/// The `heading`, and a line for each rating.
pub fn list(heading: &str, line: impl Fn(Rated) -> String) -> String {
    let lines: String = rated().into_iter().map(|one| line(one) + "\n").collect();
    format!("{heading}{lines}")
}

/// A list whose lines are the `pattern`, with the values for `{u}`, `{i}`, `{r}` and a time `{t}`.
pub fn list_like(heading: &str, pattern: &str) -> String {
    list(heading, |Rated { user, item, stars }| {
        let line = pattern.replace("{u}", &user.to_string()).replace("{i}", &item.to_string());
        line.replace("{r}", &stars.to_string()).replace("{t}", &(TIME + user).to_string())
    })
}

/// The `heading`, and a line for each user with its `first` cell and `none` for no rating.
pub fn matrix(heading: &str, first: impl Fn(usize) -> String, none: &str) -> String {
    let all = rated();
    let mut text = heading.to_owned();
    for user in 1..=USERS {
        let mut cells = vec![none.to_owned(); ITEMS];
        for one in all.iter().filter(|one| one.user == user) {
            cells[one.item - 101] = one.stars.to_string();
        }
        text += &format!("{}{}\n", first(user), cells.join(","));
    }
    text
}

pub fn json_lines() -> String {
    list_like("", r#"{"reviewerID": "R{u}", "asin": "P{i}", "overall": {r}.0, "helpful": [0, 1]}"#)
}

pub fn read_with(
    files: &[(&str, &[u8])],
    options: &RatingReadOptions,
) -> Result<RatingFile, String> {
    let folder = TempDir::new().unwrap();
    RatingFile::load(&write(folder.path(), files), options).map_err(|error| error.to_string())
}

pub fn read(text: &str) -> Result<RatingFile, String> {
    read_with(&[("a.csv", text.as_bytes())], &RatingReadOptions::default())
}

/// The ratings of a `file` by the digits in their ids, in order. Items that count from 1 get 100 more.
pub fn rated_in(file: &RatingFile) -> Vec<Rated> {
    let digits = |name: &str| -> usize {
        name.matches(char::is_numeric).collect::<String>().parse().expect("an id has digits")
    };
    let mut all = Vec::new();
    for rating in &file.ratings.ratings {
        let user = digits(&file.user_names[rating.user]);
        let item = 100 + digits(&file.item_names[rating.item]) % 100;
        all.push(Rated { user, item, stars: rating.value as i32 });
    }
    all.sort_by_key(|one| (one.user, one.item));
    all
}

pub fn options(change: impl FnOnce(&mut RatingReadOptions)) -> RatingReadOptions {
    let mut options = RatingReadOptions::default();
    change(&mut options);
    options
}

pub fn read_as(text: &str, change: impl FnOnce(&mut RatingReadOptions)) -> RatingFile {
    read_with(&[("a.csv", text.as_bytes())], &options(change)).unwrap()
}

pub fn implicit(options: &mut RatingReadOptions) {
    options.feedback = Feedback::Implicit;
}

#[track_caller]
pub fn assert_says(lines: &[String], expected: &str) {
    assert!(lines.iter().any(|line| line.contains(expected)), "{lines:?}");
}
