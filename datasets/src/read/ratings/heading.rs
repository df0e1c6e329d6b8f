//! Telling the lines above a table, and its header, from its first rows.

use super::cells::{is_missing, is_word, nearly_all};
use super::titles::{Meaning, meaning_of};
use crate::read::separated::{Dialect, SampledRow, commonest, later_half};

/// Where spaces separate, these tell a sentence from a header.
const SMALL_WORDS: [&str; 14] = [
    "the", "of", "by", "from", "for", "and", "in", "on", "to", "with", "is", "are", "this", "these",
];

const MOST_LIST_COLUMNS: usize = 5;

/// What stands above a table's rows.
pub(super) struct Heading<'a> {
    /// So many rows of the sample are not data.
    pub(super) len: usize,
    pub(super) header: Option<&'a SampledRow>,
}

/// What the rows of a table usually look like.
struct Pattern {
    width: usize,
    has_numbers: Vec<bool>,
    dialect: Dialect,
}

impl<'a> Heading<'a> {
    pub(super) fn of(sample: &'a [SampledRow], dialect: Dialect) -> Self {
        let pattern = Pattern::of(later_half(sample), dialect);
        let mut heading = Self { len: 0, header: None };
        for (at, row) in sample.iter().enumerate() {
            let below = &sample[at + 1..];
            let has_sure_header = heading.header.is_some_and(names_columns);
            if pattern.is_prose(row) {
                // In a matrix, a user may have a row with nothing but its name.
                if has_sure_header && row.cells.len() == pattern.width {
                    break;
                }
            } else if has_sure_header {
                break;
            } else if names_columns(row) || pattern.is_header(row, below) {
                heading.header = Some(row);
            } else {
                break;
            }
            heading.len += 1;
        }
        heading
    }
}

/// Whether a cell of the `row` is a well-known title, such as `userId`.
fn names_columns(row: &SampledRow) -> bool {
    let is_known = |title: &str| {
        let meaning = meaning_of(title).map(|(meaning, _)| meaning);
        title.len() > 1 && matches!(meaning, Some(Meaning::User | Meaning::Item | Meaning::Rating))
    };
    // In a narrow row a number gives away that "Player" or "Book" is somebody's name.
    let may_be_titles = row.cells.len() > 4 || row.filled().all(is_word);
    may_be_titles && row.filled().any(is_known)
}

impl Pattern {
    fn of(rows: &[SampledRow], dialect: Dialect) -> Self {
        let (width, _) = commonest(rows.iter().map(|row| row.cells.len()));
        let has_numbers =
            |column| nearly_all(rows.iter().map(|row| row.cell(column)), |cell| !is_word(cell));
        Self { width, has_numbers: (0..width).map(has_numbers).collect(), dialect }
    }

    /// Whether the `row` is a title, a comment or a sentence.
    fn is_prose(&self, row: &SampledRow) -> bool {
        let filled: Vec<&str> = row.filled().collect();
        let words = filled.iter().filter(|cell| is_word(cell)).count();
        if filled.len() == 1 {
            // Some lists begin with their numbers of users and of rows, each on a line of its own.
            return words == 1 || (2..=MOST_LIST_COLUMNS).contains(&self.width);
        }
        let is_small = |cell: &&str| SMALL_WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word));
        if self.dialect.is_of_spaces() && filled.iter().any(is_small) {
            return true;
        }
        if filled[0].starts_with(['#', '%']) {
            return !names_columns(row);
        }
        // A header may lack the title of an index, or have one for a column that rows leave out.
        let is_other_width = row.cells.len().abs_diff(self.width) > 1 && filled.len() != self.width;
        let is_too_short = filled.len() < self.width && !names_columns(row);
        let begins_with_words = is_word(row.cell(0)) && self.has_numbers.first() == Some(&true);
        let is_wordy = words == filled.len() || (begins_with_words && 2 * words >= filled.len());
        is_wordy && (is_other_width || (is_too_short && filled.len() < 3)) && !is_sure_header(row)
    }

    /// Whether the `row` names columns, although none of its names is well known.
    fn is_header(&self, row: &SampledRow, below: &[SampledRow]) -> bool {
        let mut over_numbers = Vec::new();
        for (cell, &has_numbers) in row.cells.iter().zip(&self.has_numbers) {
            if has_numbers && !is_missing(cell) {
                over_numbers.push(cell);
            }
        }
        if !over_numbers.is_empty() && row.filled().all(is_word) {
            return true;
        }
        // pandas leaves the title of its index empty, and numbers other columns from 0.
        let firsts_below = || below.iter().map(|row| row.cell(0));
        if row.cell(0).is_empty() {
            return !below.is_empty() && firsts_below().all(|cell| !cell.is_empty());
        }
        let counts = row.cells.iter().enumerate().all(|(at, cell)| *cell == at.to_string());
        counts && below.len() > 1 && (row.cells.len() > 4 || firsts_below().all(|cell| cell != "0"))
    }
}

/// Whether the `row` names both users and items.
fn is_sure_header(row: &SampledRow) -> bool {
    let has = |wanted| row.filled().filter_map(meaning_of).any(|(meaning, _)| meaning == wanted);
    has(Meaning::User) && has(Meaning::Item)
}
