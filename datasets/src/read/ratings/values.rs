//! The rating or the count in a cell.

use super::cells::{LEAST_TIME, is_missing};
use crate::read::flaw::Flaw;
use crate::read::table::number;

/// Words for what a user made of an item that it was shown.
const OUTCOMES: [(f32, &[&str]); 3] = [
    (1.0, &["true", "yes", "y", "like", "liked", "click", "clicked", "up", "positive"]),
    (0.0, &["false", "no", "n", "impression", "shown", "skip", "skipped", "ignored"]),
    (-1.0, &["dislike", "disliked", "down", "negative"]),
];
const THOUSANDS_MARKS: [char; 6] = [',', '.', '\'', ' ', '\u{a0}', '\u{202f}'];

/// The value of a `cell` that is a word such as `yes` or `dislike`.
pub(super) fn outcome_in(cell: &str) -> Option<f32> {
    let has_it = |words: &[&str]| words.iter().any(|word| cell.eq_ignore_ascii_case(word));
    OUTCOMES.iter().find(|(_, words)| has_it(words)).map(|(value, _)| *value)
}

/// The number in a `cell`, or NaN if it is missing.
pub(super) fn value_in(cell: &str) -> Result<f32, Flaw> {
    match number(cell) {
        Some(value) => checked(value),
        None if is_missing(cell) => Ok(f32::NAN),
        None => outcome_in(cell).ok_or_else(|| Flaw::Word(cell.into())),
    }
}

pub(super) fn checked(value: f64) -> Result<f32, Flaw> {
    if value.abs() >= LEAST_TIME {
        return Err(Flaw::NoRating(value));
    }
    // Adding zero turns −0 into 0.
    Ok(value as f32 + 0.0)
}

/// Like [`value_in`], for a column in which `1,200` and `1.200` are above a thousand.
pub(super) fn count_in(cell: &str) -> Result<f32, Flaw> {
    if is_grouped(cell) { value_in(&cell.replace(THOUSANDS_MARKS, "")) } else { value_in(cell) }
}

/// Whether marks among these counts stand between thousands. Three decimals would be written in every cell.
pub(super) fn groups_thousands(cells: &[&str]) -> bool {
    let filled = cells.iter().filter(|cell| !is_missing(cell));
    let (marked, bare): (Vec<&str>, Vec<&str>) =
        filled.partition(|cell| cell.contains(THOUSANDS_MARKS));
    let could_be_decimal = |cell: &&str| cell.parse::<f64>().is_ok();
    marked.iter().all(|cell| is_grouped(cell))
        && !(bare.is_empty() && marked.iter().all(could_be_decimal))
}

fn is_grouped(cell: &str) -> bool {
    let Some((first, rest)) = cell.trim_start_matches('-').split_once(THOUSANDS_MARKS) else {
        return false;
    };
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    (1..=3).contains(&first.len())
        && is_digits(first)
        && !first.starts_with('0')
        && rest.split(THOUSANDS_MARKS).all(|group| group.len() == 3 && is_digits(group))
}
