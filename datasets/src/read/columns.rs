//! Which column of a table holds the label, the user and row numbers.

use std::collections::HashMap;
use std::convert::Infallible;
use std::fmt;
use std::str::FromStr;

use super::ReadOptions;
use super::table::{Table, number, plain_name};
use crate::DataError;

pub(super) const LABEL_HEADERS: [&str; 7] =
    ["label", "labels", "class", "target", "category", "digit", "y"];
pub(crate) const USER_HEADERS: [&str; 6] =
    ["user", "userid", "client", "clientid", "writer", "writerid"];
/// A column of numbers with more different values than this is taken for pixels.
const MOST_GUESSED_CLASSES: usize = 128;
/// In a shorter file, a first column that counts up may as well be one sample of each class.
const FEWEST_INDEXED_ROWS: usize = 12;

/// A column of a CSV file. The text forms are `first`, `last`, a number from 1, or a header.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Column {
    /// The first, after any row numbers.
    First,
    /// The last.
    Last,
    /// By position, from 1.
    Number(usize),
    /// By header, in any letter case.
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

pub(super) struct Roles {
    pub(super) label: usize,
    pub(super) user: Option<usize>,
    pub(super) pixels: Vec<usize>,
}

pub(super) fn roles(
    table: &Table,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Roles, DataError> {
    let names_first = |column: &Option<Column>| {
        column.as_ref().is_some_and(|c| position(table, c, 1).ok() == Some(0))
    };
    let has_index = !names_first(&options.label_column)
        && !names_first(&options.user_column)
        && (table.has_index_header() || (table.header.is_none() && counts_rows(table)));
    let first = usize::from(has_index);
    if has_index {
        notes.push("column 1 holds row numbers and is left out".into());
    }

    let chosen =
        |column: &Option<Column>| column.as_ref().map(|c| position(table, c, first)).transpose();
    let user = chosen(&options.user_column)?.or_else(|| table.find(&USER_HEADERS));
    let mut pixels: Vec<usize> =
        (first..table.width).filter(|&column| Some(column) != user).collect();
    if pixels.len() < 2 {
        return Err(table.problem("it needs a column of labels and at least one of pixels"));
    }
    let (label, reason) = match (chosen(&options.label_column)?, table.find(&LABEL_HEADERS)) {
        (Some(column), _) => (column, "as asked"),
        (None, Some(column)) => (column, "by its header"),
        (None, None) => {
            (guess_label(table, [pixels[0], pixels[pixels.len() - 1]])?, "judging by its values")
        }
    };
    if Some(label) == user {
        return Err(table.problem("the label and the user cannot be the same column"));
    }
    pixels.retain(|&column| column != label);
    notes.push(format!("the label is column {} of {}, {reason}", label + 1, table.width));
    notes.extend(user.map(|user| format!("the user is column {}", user + 1)));
    Ok(Roles { label, user, pixels })
}

fn position(table: &Table, column: &Column, first: usize) -> Result<usize, DataError> {
    let found = match column {
        Column::First => Some(first),
        Column::Last => Some(table.width - 1),
        Column::Number(number) => number.checked_sub(1).filter(|&at| at < table.width),
        Column::Named(name) => table.find(&[&plain_name(name)]),
    };
    found.ok_or_else(|| {
        let names = match table.header.as_deref() {
            Some([first, .., last]) => format!("headed {first} to {last}"),
            _ => "without a header".into(),
        };
        table.problem(format!("it has no column `{column}`: there are {}, {names}", table.width))
    })
}

fn counts_rows(table: &Table) -> bool {
    let (mut rows, mut start) = (0, None);
    let counted = table.for_each_row(|row| {
        let value = number(&row[0]).ok_or("")?;
        let start = *start.get_or_insert(value);
        rows += 1;
        if start <= 1.0 && value == start + (rows - 1) as f64 { Ok(()) } else { Err(String::new()) }
    });
    counted.is_ok() && rows >= FEWEST_INDEXED_ROWS
}

/// Which of two columns looks like labels, if exactly one does.
fn guess_label(table: &Table, candidates: [usize; 2]) -> Result<usize, DataError> {
    let mut counts = [HashMap::<String, usize>::new(), HashMap::new()];
    table.for_each_row(|row| {
        for (counts, column) in counts.iter_mut().zip(candidates) {
            *counts.entry(row[column].trim().into()).or_default() += 1;
        }
        Ok(())
    })?;
    match (counts.each_ref().map(is_text), counts.each_ref().map(looks_like_labels)) {
        ([true, false], _) | ([false, false], [true, false]) => Ok(candidates[0]),
        ([false, true], _) | ([false, false], [false, true]) => Ok(candidates[1]),
        _ => Err(table.problem(
            "it is not clear whether the label is the first or the last column: \
             say which with --label-column first, last, a number or a header",
        )),
    }
}

fn is_text(counts: &HashMap<String, usize>) -> bool {
    let words: usize =
        counts.iter().filter(|(cell, _)| number(cell).is_none()).map(|(_, n)| n).sum();
    2 * words > counts.values().sum()
}

/// Labels are a few whole numbers that recur or lie close together, and none is nearly all. A
/// corner pixel is nearly always zero, or else takes many values.
fn looks_like_labels(counts: &HashMap<String, usize>) -> bool {
    let values: Vec<f64> = counts.keys().filter_map(|cell| number(cell)).collect();
    let (rows, commonest) =
        (counts.values().sum::<usize>(), counts.values().max().copied().unwrap_or(0));
    let span = values.iter().copied().fold(f64::MIN, f64::max)
        - values.iter().copied().fold(f64::MAX, f64::min);
    values.iter().all(|value| value.fract() == 0.0)
        && (2..=MOST_GUESSED_CLASSES).contains(&values.len())
        && 10 * commonest <= 9 * rows
        && (span <= 3.0 * values.len() as f64 || 4 * values.len() <= rows)
}
