//! A table in a text file as people save them: any common separator, title lines, blank rows,
//! decimal commas, and a header or none.

use std::path::{Path, PathBuf};

use csv::{ReaderBuilder, StringRecord};

use super::bytes::{MAX_BYTES, decode};
use crate::DataError;

/// By precedence: where semicolons or tabs separate, commas may be decimal marks.
const SEPARATORS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];
const SNIFFED_ROWS: usize = 40;
const SNIFFED_BYTES: usize = 64 << 20;
const MAX_LINE_BYTES: usize = 8 << 20;
const MAX_COLUMNS: usize = 1 << 20;
const INDEX_HEADERS: [&str; 5] = ["", "unnamed0", "index", "id", "idx"];

pub(crate) struct Table {
    path: PathBuf,
    text: String,
    separator: u8,
    /// Where the first row of data starts.
    start: usize,
    /// The columns' names, in lower case and with letters and digits only.
    pub(crate) header: Option<Vec<String>>,
    pub(crate) width: usize,
    pub(super) assumed_encoding: bool,
}

/// A cell's value, with a decimal point or comma.
pub(crate) fn number(cell: &str) -> Option<f64> {
    if (1..=3).contains(&cell.len()) && cell.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(
            cell.bytes().fold(0, |value, digit| value * 10 + u16::from(digit - b'0')).into(),
        );
    }
    let cell = cell.trim();
    let value = cell.parse().or_else(|_| cell.replacen(',', ".", 1).parse());
    value.ok().filter(|value: &f64| value.is_finite())
}

pub(super) fn plain_name(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Calls `visit` with the offset and cells of each row that is not blank, until it returns false.
/// Empty cells at a row's end are dropped.
fn scan(text: &str, separator: u8, mut visit: impl FnMut(usize, &StringRecord) -> bool) {
    let mut builder = ReaderBuilder::new();
    let mut reader =
        builder.delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let mut row = StringRecord::new();
    // Flexible reading of valid UTF-8 from memory cannot fail.
    while reader.read_record(&mut row).unwrap_or(false) {
        let offset = row.position().map_or(0, |position| position.byte() as usize);
        if separator == b' ' {
            row = row.iter().filter(|cell| !cell.is_empty()).collect();
        }
        row.truncate(
            row.len() - row.iter().rev().take_while(|cell| cell.trim().is_empty()).count(),
        );
        if !row.is_empty() && !visit(offset, &row) {
            return;
        }
    }
}

impl Table {
    pub(crate) fn open(path: &Path) -> Result<Self, DataError> {
        let (mut text, assumed_encoding) = decode(path, MAX_BYTES)?;
        let has_break = |stretch: &[u8]| stretch.iter().any(|byte| b"\r\n".contains(byte));
        if !text.as_bytes().chunks_exact(MAX_LINE_BYTES).all(has_break) {
            return Err(DataError::content(path, "it has a line longer than the limit of 8 MiB"));
        }
        // MovieLens separates with two colons.
        if text.lines().next().is_some_and(|line| line.matches("::").count() > 1) {
            text = text.replace("::", "\t");
        }
        let sample = &text[..text.floor_char_boundary(SNIFFED_BYTES)];
        let Some((separator, width, rows)) = SEPARATORS.into_iter().find_map(|s| sniff(sample, s))
        else {
            return Err(DataError::content(
                path,
                "it is not IDX, .npz or a table of two or more columns",
            ));
        };
        if width > MAX_COLUMNS {
            return Err(DataError::content(
                path,
                format!("it has more than {MAX_COLUMNS} columns"),
            ));
        }
        let (titles, mut rows) =
            rows.split_at(rows.iter().take_while(|(_, row)| is_title(row, width)).count());
        let mut header = None;
        if let [(_, first), (_, second), ..] = rows
            && is_header(first, second, width)
        {
            // R leaves out the name of its index column.
            let unnamed = std::iter::repeat_n(String::new(), width - first.len());
            header = Some(unnamed.chain(first.iter().map(plain_name)).collect());
            rows = &rows[1..];
        }
        if let ([.., (_, names)], None) = (titles, &header)
            && names.len() > width
        {
            let problem = format!(
                "its header names {} columns, but its rows have {width} values",
                names.len()
            );
            return Err(DataError::content(path, problem));
        }
        let start = match rows {
            [(start, first), rest @ ..]
                if !rest.is_empty() || first.iter().any(|cell| number(cell).is_some()) =>
            {
                *start
            }
            _ => return Err(DataError::content(path, "it has no rows of data")),
        };
        Ok(Self { path: path.into(), text, separator, start, header, width, assumed_encoding })
    }

    /// The column whose header is the earliest of `names`.
    pub(crate) fn find(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| self.header.as_ref()?.iter().position(|found| found == name))
    }

    /// Whether the header marks the first column as row numbers.
    pub(crate) fn has_index_header(&self) -> bool {
        self.header.as_ref().is_some_and(|header| INDEX_HEADERS.contains(&&header[0][..]))
    }

    /// Calls `visit` with each row of data. Its complaints come back with their line.
    pub(crate) fn for_each_row(
        &self,
        mut visit: impl FnMut(&StringRecord) -> Result<(), String>,
    ) -> Result<(), DataError> {
        let mut outcome = Ok(());
        scan(&self.text[self.start..], self.separator, |offset, row| {
            let ragged =
                || format!("the row has {} values, but others have {}", row.len(), self.width);
            let visited = if row.len() == self.width { visit(row) } else { Err(ragged()) };
            outcome = visited.map_err(|problem| DataError::Line {
                path: self.path.clone(),
                line: self.line(self.start + offset),
                problem,
            });
            outcome.is_ok()
        });
        outcome
    }

    pub(crate) fn problem(&self, problem: impl ToString) -> DataError {
        DataError::content(&self.path, problem)
    }

    /// The line of the row at `offset`, which may point at the line ends before it.
    fn line(&self, offset: usize) -> usize {
        let start = self.text.len() - self.text[offset..].trim_start_matches(['\r', '\n']).len();
        let before = &self.text[..start];
        1 + before.matches(['\r', '\n']).count() - before.matches("\r\n").count()
    }
}

type Rows = Vec<(usize, StringRecord)>;

/// The usual width and the first rows, if `separator` splits at least half of them.
fn sniff(text: &str, separator: u8) -> Option<(u8, usize, Rows)> {
    let mut rows = Rows::new();
    scan(text, separator, |offset, row| {
        rows.push((offset, row.clone()));
        rows.len() < SNIFFED_ROWS
    });
    let widths: Vec<usize> =
        rows.iter().map(|(_, row)| row.len()).filter(|&width| width > 1).collect();
    let frequency = |width: usize| widths.iter().filter(|&&other| other == width).count();
    let width = widths.iter().copied().max_by_key(|&width| (frequency(width), width))?;
    (2 * widths.len() >= rows.len()).then_some((separator, width, rows))
}

/// A short row of words. A short row of numbers is an error, not a title.
fn is_title(row: &StringRecord, width: usize) -> bool {
    let filled = row.iter().filter(|cell| !cell.trim().is_empty()).count();
    let numbers = row.iter().filter_map(number).count();
    let begins_with_words = number(&row[0]).is_none() && numbers <= 1;
    (filled == 1 || filled + 1 < width || filled > width)
        && (2 * numbers < filled || begins_with_words)
}

fn is_header(first: &StringRecord, second: &StringRecord, width: usize) -> bool {
    let numbers = |row: &StringRecord| row.iter().filter_map(number).collect::<Vec<_>>();
    let (above, below) = (numbers(first), numbers(second));
    if first.len() != width {
        return first.len() + 1 == width && above.is_empty();
    }
    // pandas names columns 0, 1, 2, … by default.
    let counts = |values: &[f64]| {
        values.len() > 1
            && values[0] <= 1.0
            && values.windows(2).all(|pair| pair[1] == pair[0] + 1.0)
    };
    let names_label = first.iter().any(|cell| {
        super::columns::LABEL_HEADERS.contains(&&plain_name(cell)[..]) && cell.len() > 1
    });
    let numbered = counts(&above)
        && !counts(&below)
        && (above.len() < below.len() || names_label || above.len() >= 16);
    2 * above.len() < below.len() || numbered
}
