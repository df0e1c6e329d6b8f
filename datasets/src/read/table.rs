//! A table in a text file as people save them: any common separator, title lines, blank rows,
//! decimal commas, and a header or none.

use std::path::PathBuf;

use super::bytes::{Limits, MAX_BYTES, MAX_ROWS, decode};
use super::flaw::Flaw;
use super::headers::{INDEX_HEADERS, LABEL_HEADERS, plain_name};
use super::separated::{
    Dialect, RowError, SAMPLED_ROWS, SEPARATORS, SampledRow, commonest, replace_double_colons,
};
use super::{Source, arff, format};
use crate::DataError;

const MAX_LINE_BYTES: usize = 8 << 20;
pub(super) const MAX_COLUMNS: usize = 1 << 20;

pub(crate) struct Table {
    path: PathBuf,
    text: String,
    dialect: Dialect,
    /// Where the first row of data starts.
    start: usize,
    /// The columns' names, in lower case and with letters and digits only.
    pub(crate) header: Option<Vec<String>>,
    /// These are the columns' names as they were written, and none without a header.
    pub(super) titles: Vec<String>,
    pub(crate) width: usize,
    pub(crate) is_recoded: bool,
    /// ARFF has the label last, unless a name says otherwise.
    pub(super) has_label_last: bool,
}

/// The value of a cell that has a pixel, as most do.
#[inline]
pub(super) fn pixel(cell: &str) -> Option<u8> {
    if !(1..=3).contains(&cell.len()) || !cell.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    cell.bytes().fold(0, |value, digit| value * 10 + u16::from(digit - b'0')).try_into().ok()
}

/// A cell's value, with a decimal point or comma.
pub(crate) fn number(cell: &str) -> Option<f64> {
    if let Some(pixel) = pixel(cell) {
        return Some(pixel.into());
    }
    let cell = cell.trim();
    let value = cell.parse().or_else(|_| cell.replacen(',', ".", 1).parse());
    value.ok().filter(|value: &f64| value.is_finite())
}

impl Table {
    pub(crate) fn open(source: &Source) -> Result<Self, DataError> {
        let mut table = Self::unparsed(source)?;
        replace_double_colons(&mut table.text, 0, 2);
        if let Some((titles, start)) =
            arff::header(&mut table.text).map_err(|e| source.problem(e))?
        {
            let quote = if table.text[start..].contains('\'') { b'\'' } else { b'"' };
            let found = Dialect::find(&mut table.text, start.., quote, &SEPARATORS, |_| true);
            table.dialect = found.unwrap_or(Dialect::of(b',', quote));
            table.start = start;
            table.width = titles.len();
            table.has_label_last = true;
            table.name_columns(titles);
            return Ok(table);
        }
        let telling = ..telling_len(&table.text);
        let Some(dialect) = Dialect::find(&mut table.text, telling, b'"', &SEPARATORS, has_columns)
        else {
            return Err(source.problem(format!(
                "it is not a table of two or more columns. {}",
                format::READABLE
            )));
        };
        table.with_rows(dialect)
    }

    /// A table that may have just one column. Such a one has no header: all its lines are rows.
    pub(super) fn open_list(source: &Source) -> Result<Self, DataError> {
        let mut table = Self::unparsed(source)?;
        // Spaces are part of a name.
        match Dialect::find(
            &mut table.text,
            ..,
            b'"',
            &SEPARATORS[..SEPARATORS.len() - 1],
            has_columns,
        ) {
            Some(dialect) => table.with_rows(dialect),
            None => Ok(table),
        }
    }

    fn unparsed(source: &Source) -> Result<Self, DataError> {
        let (text, is_recoded) = read_lines(source, |_| false)?;
        Ok(Self {
            path: source.path.clone(),
            text,
            // Text never has this separator.
            dialect: Dialect::of(0, b'"'),
            start: 0,
            header: None,
            titles: Vec::new(),
            width: 1,
            is_recoded,
            has_label_last: false,
        })
    }

    fn name_columns(&mut self, titles: Vec<String>) {
        self.header = Some(titles.iter().map(|title| plain_name(title)).collect());
        self.titles = titles;
    }

    /// Finds the header and the start of the data among the first rows.
    fn with_rows(mut self, dialect: Dialect) -> Result<Self, DataError> {
        let sample = dialect.sample(&self.text[..telling_len(&self.text)]);
        let rows: Vec<(usize, &[String])> =
            sample.iter().map(|row| (row.offset, trimmed(&row.cells))).collect();
        let (width, _) =
            commonest(rows.iter().map(|(_, row)| row.len()).filter(|&width| width > 1));
        let ends_empty = |offset| {
            sample
                .iter()
                .any(|row| row.offset == offset && row.cells.last().is_some_and(String::is_empty))
        };
        if width > MAX_COLUMNS {
            return Err(self.problem(format!("it has more than {MAX_COLUMNS} columns")));
        }
        self.dialect = dialect;
        self.width = width;
        let (titles, mut rows) =
            rows.split_at(rows.iter().take_while(|(_, row)| is_title(row, width)).count());
        // A row of units may come between the header and the first numbers.
        if let [(offset, first), below @ ..] = rows
            && let Some((start, second)) = below
                .iter()
                .take(2)
                .find(|(_, row)| row.iter().any(|cell| number(cell).is_some()))
                .or(below.first())
            && is_header(first, second, width)
        {
            let mut titles: Vec<String> = first.to_vec();
            if titles.len() < width {
                // R leaves out the name of its index column, which is the first.
                let is_last = ends_empty(*offset) && !ends_empty(*start);
                titles.insert(if is_last { titles.len() } else { 0 }, String::new());
            }
            self.name_columns(titles);
            if *start != below[0].0 && width > 2 {
                let problem =
                    "it has no numbers: if it gives units or a second header, remove it".into();
                return Err(DataError::Line {
                    line: self.line(below[0].0),
                    path: self.path,
                    problem,
                });
            }
            rows = below;
        }
        if let ([.., (_, names)], None) = (titles, &self.header)
            && names.len() > width
        {
            return Err(self.problem(format!(
                "its header names {} columns, but its rows have {width} values",
                names.len()
            )));
        }
        match rows {
            [(start, first), rest @ ..]
                if !rest.is_empty() || first.iter().any(|cell| number(cell).is_some()) =>
            {
                Ok(Self { start: *start, ..self })
            }
            _ => Err(self.problem("it has no rows of data")),
        }
    }

    pub(super) fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// What to call `column` in a message.
    pub(crate) fn title(&self, column: usize) -> String {
        match self.titles.get(column).filter(|title| !title.is_empty()) {
            Some(title) => title.chars().take(60).collect(),
            None => format!("column {}", column + 1),
        }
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
        mut visit: impl FnMut(&[&str]) -> Result<(), Flaw>,
    ) -> Result<(), DataError> {
        let visited = self.dialect.scan(&self.text[self.start..], usize::MAX, |_, cells| {
            match trimmed(cells) {
                row if row.len() == self.width => visit(row),
                row => Err(Flaw::Ragged(row.len(), self.width)),
            }
        });
        visited.map_err(|RowError { offset, problem }| DataError::Line {
            path: self.path.clone(),
            line: self.line(self.start + offset),
            problem: problem.to_string(),
        })
    }

    pub(crate) fn problem(&self, problem: impl ToString) -> DataError {
        DataError::content(&self.path, problem)
    }

    fn line(&self, offset: usize) -> usize {
        line_at(&self.text, offset)
    }
}

/// The text of `source` or of its first sheet, and whether it was recoded.
/// Only a text that `may_be_one_line` is free of the limit on a line's length.
pub(super) fn read_lines(
    source: &Source,
    may_be_one_line: fn(&str) -> bool,
) -> Result<(String, bool), DataError> {
    if source.start().starts_with(b"PK\x03\x04")
        && format::Format::by_content(source)? == format::Format::Table
    {
        return Ok((super::workbook::first_sheet(source)?, false));
    }
    let bytes = source.read_within(Limits { bytes: MAX_BYTES, lines: Some(MAX_ROWS) })?;
    format::refuse_foreign(source, &bytes)?;
    let (text, is_recoded) = decode(&source.path, &bytes).map_err(|error| match error {
        DataError::Content { problem, .. } => {
            source.problem(format!("{problem}. {}", format::READABLE))
        }
        other => other,
    })?;
    format::refuse_foreign_text(source, &text)?;
    let has_break = |stretch: &[u8]| stretch.iter().any(|byte| b"\r\n".contains(byte));
    if !may_be_one_line(&text) && !text.as_bytes().chunks_exact(MAX_LINE_BYTES).all(has_break) {
        return Err(source.problem("it has a line longer than the limit of 8 MiB"));
    }
    Ok((text, is_recoded))
}

/// How much of a `text` shows how it is laid out. A few rows of pixels do, and there may be a file for every user.
fn telling_len(text: &str) -> usize {
    const LONG_LINE_BYTES: usize = 1000;
    const LONG_LINES: usize = 10;
    let mut len = 0;
    let mut wanted = LONG_LINES;
    let mut quotes = 0;
    for line in text.split_inclusive('\n').take(SAMPLED_ROWS) {
        len += line.len();
        quotes += line.matches('"').count();
        // Short lines may be titles, which the rows must outnumber.
        wanted = if line.len() > LONG_LINE_BYTES { wanted.saturating_sub(1) } else { wanted + 2 };
        // After an odd number of quotes, the line's end is within a cell.
        if wanted == 0 && quotes.is_multiple_of(2) {
            return len;
        }
    }
    text.len()
}

/// The line of the row at `offset`, which may point at the line ends before it.
pub(super) fn line_at(text: &str, offset: usize) -> usize {
    let start = text.len() - text[offset..].trim_start_matches(['\r', '\n']).len();
    let before = &text[..start];
    1 + before.matches(['\r', '\n']).count() - before.matches("\r\n").count()
}

/// A row without the empty cells at its end.
fn trimmed<T: AsRef<str>>(cells: &[T]) -> &[T] {
    &cells[..cells.iter().rposition(|cell| !cell.as_ref().is_empty()).map_or(0, |last| last + 1)]
}

/// A separator that only ends each line makes no columns.
fn has_columns(rows: &[SampledRow]) -> bool {
    2 * rows.iter().filter(|row| trimmed(&row.cells).len() > 1).count() >= rows.len()
}

/// pandas writes one column of labels beside an unnamed index.
fn heads_a_series(row: &[String], width: usize) -> bool {
    width == 2 && row.len() == 2 && row[0].is_empty()
}

/// A short row of words. A short row of numbers is an error, not a title.
fn is_title(row: &[String], width: usize) -> bool {
    let filled = row.iter().filter(|cell| !cell.is_empty()).count();
    if heads_a_series(row, width) {
        return false;
    }
    let numbers = row.iter().filter_map(|cell| number(cell)).count();
    let begins_with_words = number(&row[0]).is_none() && numbers <= 1;
    (filled == 1 || filled + 1 < width || filled > width)
        && (2 * numbers < filled || begins_with_words)
}

fn is_header(first: &[String], second: &[String], width: usize) -> bool {
    let numbers = |row: &[String]| row.iter().filter_map(|cell| number(cell)).collect::<Vec<_>>();
    let above = numbers(first);
    let below = numbers(second);
    if first.len() != width {
        return first.len() + 1 == width && above.is_empty();
    }
    if heads_a_series(first, width) {
        return true;
    }
    // pandas names columns 0, 1, 2, … by default.
    let counts = |values: &[f64]| {
        values.len() > 1
            && values[0] <= 1.0
            && values.windows(2).all(|pair| pair[1] == pair[0] + 1.0)
    };
    let names_label =
        first.iter().any(|cell| LABEL_HEADERS.contains(&&plain_name(cell)[..]) && cell.len() > 1);
    let numbered = counts(&above)
        && !counts(&below)
        && (above.len() < below.len() || names_label || above.len() >= 16);
    2 * above.len() < below.len() || numbered
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_title_lines_do_not_outvote_wide_rows() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let row = format!("{}\n", ["17"; 785].join(","));
        std::fs::write(&file, "Made by, somebody\n".repeat(20) + &row.repeat(100)).unwrap();
        let table = Table::open(&Source::file(file.path())).unwrap();
        assert_eq!((table.width, table.line(table.start)), (785, 21));
    }
}
