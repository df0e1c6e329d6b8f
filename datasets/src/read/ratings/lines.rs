//! Text with a line for each user, which has all of that user's items.

use std::collections::HashSet;

use super::cells::is_date;
use super::entries::Entries;
use super::ids::NO_ID;
use super::json;
use super::options::{Feedback, RatingLayout, RatingReadOptions};
use super::titles::{Meaning, meaning_of};
use crate::DataError;
use crate::read::Source;
use crate::read::flaw::Flaw;
use crate::read::log::Log;
use crate::read::separated::{Dialect, SEPARATORS, SampledRow, later_half};
use crate::read::table::line_at;

const SAMPLED_BYTES: usize = 1 << 20;
/// The rows of a list have fewer different lengths, even if some lack their last cells.
const LEAST_LENGTHS: usize = 4;

pub(super) struct Lines {
    text: String,
    pub(super) layout: RatingLayout,
}

/// The first lines of a text.
struct Sample {
    dialect: Dialect,
    /// Titles and headers, which come before the `rows`.
    heading: Vec<SampledRow>,
    rows: Vec<SampledRow>,
    /// Whether lines usually begin with an id that has a digit.
    is_numbered: bool,
}

fn has_digit(text: &str) -> bool {
    text.bytes().any(|byte| byte.is_ascii_digit())
}

/// The ids in a line's `cells`. One cell may have many, as `1 2 3` and `[1, 2, 3]` do, but `Film 7` is one.
fn ids_in<'a>(cells: impl IntoIterator<Item = &'a str>) -> Vec<&'a str> {
    let mut ids = Vec::new();
    for cell in cells {
        let parts =
            cell.split(SEPARATORS).map(|part| part.trim_matches(['[', ']', '\'', '"', ':']));
        let parts: Vec<&str> = parts.filter(|part| !part.is_empty()).collect();
        if cell.starts_with('[') || parts.iter().all(|part| has_digit(part)) {
            ids.extend(parts);
        } else {
            ids.push(cell);
        }
    }
    ids
}

fn has_title(row: &SampledRow, wanted: Meaning) -> bool {
    row.filled().filter_map(meaning_of).any(|(meaning, _)| meaning == wanted)
}

impl Sample {
    fn of(text: &str) -> Self {
        let end = text.floor_char_boundary(SAMPLED_BYTES);
        let end = text[..end].rfind(['\n', '\r']).filter(|_| end < text.len()).unwrap_or(end);
        let found = Dialect::find(&mut text[..end].to_owned(), .., b'"', &SEPARATORS, |_| true);
        let dialect = found.unwrap_or(Dialect::of(b',', b'"'));
        let mut heading = dialect.sample(&text[..end]);
        let begins_with_digit = |row: &SampledRow| {
            row.filled().next().is_some_and(|first| first.split(' ').next().is_some_and(has_digit))
        };
        let later = later_half(&heading);
        let is_numbered =
            10 * later.iter().filter(|row| begins_with_digit(row)).count() >= 9 * later.len();
        let is_heading = |row: &SampledRow| match is_numbered {
            true => !begins_with_digit(row),
            false => has_title(row, Meaning::User) || row.cell(0).starts_with('#'),
        };
        let rows = heading.split_off(heading.iter().take_while(|row| is_heading(row)).count());
        Self { dialect, heading, rows, is_numbered }
    }

    /// Whether its rows have many lengths, and are neither a list's nor a matrix's.
    fn is_ragged(&self) -> bool {
        let is_lists_header = |row: &SampledRow| {
            row.filled().count() > 2
                && has_title(row, Meaning::User)
                && has_title(row, Meaning::Item)
        };
        let has_gap = |row: &&SampledRow| {
            let from_first = row.cells.iter().skip_while(|cell| cell.is_empty());
            from_first.take_while(|cell| !cell.is_empty()).count() < row.filled().count()
        };
        let cell_counts: HashSet<usize> =
            self.rows.iter().map(|row| row.filled().count()).collect();
        let is_table =
            cell_counts.len() < LEAST_LENGTHS && cell_counts.iter().any(|&count| count > 3);
        let lengths: HashSet<usize> =
            self.rows.iter().map(|row| ids_in(row.filled()).len()).collect();
        lengths.len() >= LEAST_LENGTHS
            && !is_table
            && 10 * self.rows.iter().filter(has_gap).count() <= self.rows.len()
            && !self.heading.iter().any(is_lists_header)
            && !self.rows.iter().any(|row| row.filled().any(is_date))
    }
}

/// The layout of a `text` that has a line for each user, or none for any other.
pub(super) fn layout_of(
    text: &str,
    options: &RatingReadOptions,
    log: &mut Log,
) -> Option<RatingLayout> {
    match options.layout {
        _ if json::is_json(text) => return None,
        Some(RatingLayout::List | RatingLayout::Matrix) => return None,
        Some(given) => return Some(given),
        None => {}
    }
    let sample = Sample::of(text);
    if !sample.is_ragged() {
        return None;
    }
    let lines: Vec<Vec<&str>> = sample.rows.iter().map(|row| ids_in(row.filled())).collect();
    let firsts: Option<Vec<usize>> = lines.iter().map(|ids| ids.first()?.parse().ok()).collect();
    if let Some(firsts) = firsts {
        if firsts.iter().zip(&lines).all(|(count, ids)| count + 1 == ids.len()) {
            return Some(RatingLayout::CountItems);
        }
        if firsts.is_sorted_by(|a, b| a < b) {
            return Some(RatingLayout::UserItems);
        }
    }
    if sample.heading.last().is_some_and(|row| has_title(row, Meaning::User))
        && options.feedback == Feedback::Implicit
    {
        return Some(RatingLayout::UserItems);
    }
    if options.feedback == Feedback::Implicit {
        log.doubt(
            "its lines differ in length: pass --layout user-items if each has a user and its items, --layout items \
             if each has one user's items alone, or --layout list if each has one click",
        );
    }
    None
}

impl Lines {
    pub(super) fn new(text: String, layout: RatingLayout) -> Self {
        Self { text, layout }
    }

    /// Says in words what a line holds.
    pub(super) fn describe(&self) -> &'static str {
        match self.layout {
            RatingLayout::UserItems => "a user and its items",
            RatingLayout::CountItems => "a count and so many items",
            _ => "one user's items",
        }
    }

    pub(super) fn entries(&self, source: &Source) -> Result<Entries, DataError> {
        let sample = Sample::of(&self.text);
        let start = sample.rows.first().map_or(self.text.len(), |row| row.offset);
        let text = &self.text[start..];
        let mut entries = Entries::default();
        // A user without a name is its line, so that it is the same user in a file for testing.
        let mut line = 1;
        let mut line_start = text.len() - text.trim_start_matches(['\r', '\n']).len();
        let scanned = sample.dialect.scan(text, usize::MAX, |offset, cells| {
            let offset = text.len() - text[offset..].trim_start_matches(['\r', '\n']).len();
            line += line_at(&text[line_start..], offset - line_start) - 1;
            line_start = offset;
            let ids = ids_in(cells.iter().copied().filter(|cell| !cell.is_empty()));
            let Some((&first, rest)) = ids.split_first() else { return Ok(()) };
            if first.starts_with('#') || sample.heading.iter().any(|row| row.cells == cells) {
                return Ok(());
            }
            if cells.iter().any(|cell| cell.contains(['\r', '\n']) && !cell.starts_with('[')) {
                return Err(Flaw::OpenQuote);
            }
            let (user, items) = match self.layout {
                RatingLayout::UserItems => (entries.users.key_of(first), rest),
                RatingLayout::CountItems if first.parse() != Ok(rest.len()) => {
                    return Err(Flaw::OtherCount(first.into(), rest.len()));
                }
                RatingLayout::CountItems => (entries.users.key_of_number(line as i64), rest),
                _ => (entries.users.key_of_number(line as i64), &ids[..]),
            };
            if sample.is_numbered && !has_digit(first) && user != NO_ID {
                return Err(Flaw::StrayId(first.into()));
            }
            for item in items {
                let item = entries.items.key_of(item.trim());
                entries.push(user, item, 1.0)?;
            }
            Ok(())
        });
        scanned.map_err(|error| DataError::Line {
            path: source.path.clone(),
            line: line_at(&self.text, start + error.offset),
            problem: error.problem.to_string(),
        })?;
        Ok(entries)
    }
}
