//! A table in a text file as people save them: any common separator, title lines, blank rows,
//! decimal commas, and a header or none.

use std::path::PathBuf;

use csv::{ReaderBuilder, StringRecord};

use super::bytes::decode;
use super::headers::{INDEX_HEADERS, LABEL_HEADERS, plain_name};
use super::{Source, arff, format};
use crate::DataError;

/// By precedence: where semicolons or tabs separate, commas may be decimal marks.
const SEPARATORS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];
const SNIFFED_ROWS: usize = 40;
const SNIFFED_BYTES: usize = 64 << 20;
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
    pub(crate) assumed_encoding: bool,
    /// ARFF has the label last, unless a name says otherwise.
    pub(super) has_label_last: bool,
}

#[derive(Clone, Copy)]
struct Dialect {
    separator: u8,
    quote: u8,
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

/// Calls `visit` with the offset and cells of each row that is not blank, until it returns false.
/// Empty cells at a row's end are dropped.
fn scan(
    text: &str,
    Dialect { separator, quote }: Dialect,
    mut visit: impl FnMut(usize, &StringRecord) -> bool,
) {
    let mut builder = ReaderBuilder::new();
    let mut reader = builder
        .delimiter(separator)
        .quote(quote)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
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
    pub(crate) fn open(source: &Source) -> Result<Self, DataError> {
        let mut table = Self::unparsed(source)?;
        // MovieLens separates with two colons. A title may come first.
        let mut lines =
            table.text.lines().filter(|line| !line.trim().is_empty()).take(SNIFFED_ROWS);
        let has_colons = |line: &str| line.matches("::").count() > 1;
        if lines.clone().next().is_some_and(has_colons)
            || lines.nth(3).is_some_and(|line| has_colons(line) && !line.contains([',', ';', '\t']))
        {
            table.text = table.text.replace("::", "\t");
        }
        if let Some((titles, start)) =
            arff::header(&mut table.text).map_err(|e| source.problem(e))?
        {
            let quote = if table.text[start..].contains('\'') { b'\'' } else { b'"' };
            let sniffed = table.sniff(start, quote, &SEPARATORS);
            table.dialect =
                sniffed.map_or(Dialect { separator: b',', quote }, |(dialect, ..)| dialect);
            table.start = start;
            table.width = titles.len();
            table.has_label_last = true;
            table.name_columns(titles);
            return Ok(table);
        }
        let Some((dialect, width, rows)) = table.sniff(0, b'"', &SEPARATORS) else {
            return Err(source.problem(format!(
                "it is not a table of two or more columns. {}",
                format::READABLE
            )));
        };
        table.with_rows(dialect, width, &rows)
    }

    /// A table that may have just one column. Such a one has no header: all its lines are rows.
    pub(super) fn open_list(source: &Source) -> Result<Self, DataError> {
        let table = Self::unparsed(source)?;
        // Spaces are part of a name.
        match table.sniff(0, b'"', &SEPARATORS[..SEPARATORS.len() - 1]) {
            Some((dialect, width, rows)) => table.with_rows(dialect, width, &rows),
            None => Ok(table),
        }
    }

    fn unparsed(source: &Source) -> Result<Self, DataError> {
        let (text, assumed_encoding) = read_lines(source, format::READABLE, |_| false)?;
        Ok(Self {
            path: source.path.clone(),
            text,
            // Text never has this separator.
            dialect: Dialect { separator: 0, quote: b'"' },
            start: 0,
            header: None,
            titles: Vec::new(),
            width: 1,
            assumed_encoding,
            has_label_last: false,
        })
    }

    fn sniff(&self, start: usize, quote: u8, separators: &[u8]) -> Option<(Dialect, usize, Rows)> {
        let text = &self.text[start..];
        let sample = &text[..text.floor_char_boundary(SNIFFED_BYTES)];
        separators.iter().find_map(|&separator| sniff(sample, Dialect { separator, quote }))
    }

    fn name_columns(&mut self, titles: Vec<String>) {
        self.header = Some(titles.iter().map(|title| plain_name(title)).collect());
        self.titles = titles;
    }

    /// Finds the header and the start of the data among the first `rows`.
    fn with_rows(mut self, dialect: Dialect, width: usize, rows: &Rows) -> Result<Self, DataError> {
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
            let mut titles: Vec<String> = first.iter().map(|title| title.trim().into()).collect();
            if titles.len() < width {
                // R leaves out the name of its index column, which is the first.
                let is_last = self.ends_empty(*offset) && !self.ends_empty(*start);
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

    /// Whether the row at `offset` ends with an empty cell.
    fn ends_empty(&self, offset: usize) -> bool {
        let line = self.text[offset..].split(['\r', '\n']).find(|line| !line.is_empty());
        line.is_some_and(|line| {
            line.trim_end_matches(['"', ' ']).ends_with(char::from(self.dialect.separator))
        })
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
        mut visit: impl FnMut(&StringRecord) -> Result<(), String>,
    ) -> Result<(), DataError> {
        let mut outcome = Ok(());
        scan(&self.text[self.start..], self.dialect, |offset, row| {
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

    fn line(&self, offset: usize) -> usize {
        line_at(&self.text, offset)
    }
}

/// The text of `source`, and whether its encoding had to be assumed. An error says what is `readable`.
/// Only a text that `may_be_one_line` is free of the limit on a line's length.
pub(super) fn read_lines(
    source: &Source,
    readable: &str,
    may_be_one_line: fn(&str) -> bool,
) -> Result<(String, bool), DataError> {
    let bytes = source.read()?;
    format::refuse_foreign(source, &bytes)?;
    let (text, assumed_encoding) = decode(&source.path, bytes).map_err(|error| match error {
        DataError::Content { problem, .. } => source.problem(format!("{problem}. {readable}")),
        other => other,
    })?;
    format::refuse_foreign_text(source, &text)?;
    let has_break = |stretch: &[u8]| stretch.iter().any(|byte| b"\r\n".contains(byte));
    if !may_be_one_line(&text) && !text.as_bytes().chunks_exact(MAX_LINE_BYTES).all(has_break) {
        return Err(source.problem("it has a line longer than the limit of 8 MiB"));
    }
    Ok((text, assumed_encoding))
}

/// The line of the row at `offset`, which may point at the line ends before it.
pub(super) fn line_at(text: &str, offset: usize) -> usize {
    let start = text.len() - text[offset..].trim_start_matches(['\r', '\n']).len();
    let before = &text[..start];
    1 + before.matches(['\r', '\n']).count() - before.matches("\r\n").count()
}

type Rows = Vec<(usize, StringRecord)>;

/// The usual width and the first rows, if `dialect` splits at least half of them.
fn sniff(text: &str, dialect: Dialect) -> Option<(Dialect, usize, Rows)> {
    let mut rows = Rows::new();
    scan(text, dialect, |offset, row| {
        rows.push((offset, row.clone()));
        rows.len() < SNIFFED_ROWS
    });
    let widths: Vec<usize> =
        rows.iter().map(|(_, row)| row.len()).filter(|&width| width > 1).collect();
    let frequency = |width: usize| widths.iter().filter(|&&other| other == width).count();
    let width = widths.iter().copied().max_by_key(|&width| (frequency(width), width))?;
    (2 * widths.len() >= rows.len()).then_some((dialect, width, rows))
}

/// pandas writes one column of labels beside an unnamed index.
fn heads_a_series(row: &StringRecord, width: usize) -> bool {
    width == 2 && row.len() == 2 && row[0].trim().is_empty()
}

/// A short row of words. A short row of numbers is an error, not a title.
fn is_title(row: &StringRecord, width: usize) -> bool {
    let filled = row.iter().filter(|cell| !cell.trim().is_empty()).count();
    if heads_a_series(row, width) {
        return false;
    }
    let numbers = row.iter().filter_map(number).count();
    let begins_with_words = number(&row[0]).is_none() && numbers <= 1;
    (filled == 1 || filled + 1 < width || filled > width)
        && (2 * numbers < filled || begins_with_words)
}

fn is_header(first: &StringRecord, second: &StringRecord, width: usize) -> bool {
    let numbers = |row: &StringRecord| row.iter().filter_map(number).collect::<Vec<_>>();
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
