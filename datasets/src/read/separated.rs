//! Cutting lines into cells, where separators may be mixed or doubled.

use std::slice::SliceIndex;

use csv::{ReaderBuilder, StringRecord};

use super::flaw::Flaw;

/// By precedence: where semicolons or tabs separate, commas may be decimal marks.
pub(super) const SEPARATORS: [char; 5] = ['\t', ';', ',', '|', ' '];
/// Decisions about a table are made on so many of its first rows.
pub(super) const SAMPLED_ROWS: usize = 300;
/// A sample of very long lines ends early, and a wrong separator's open quote cannot make it long.
const SAMPLED_BYTES: usize = 32 << 20;

/// What is wrong with the row at an offset of the text.
pub(super) struct RowError {
    pub(super) offset: usize,
    pub(super) problem: Flaw,
}

/// One of the first rows of a text.
pub(super) struct SampledRow {
    pub(super) offset: usize,
    pub(super) cells: Vec<String>,
}

impl SampledRow {
    pub(super) fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(String::as_str).filter(|cell| !cell.is_empty())
    }

    pub(super) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }
}

/// How a text's lines are cut.
#[derive(Clone, Copy)]
pub(super) struct Dialect {
    separator: u8,
    quote: u8,
    /// Whether several separators in a row count as one, as where columns are lined up.
    joins_runs: bool,
}

impl Dialect {
    /// The first of the `separators` that cuts most lines in a `part` of `text` into rows that `suit`.
    pub(super) fn find(
        text: &mut String,
        part: impl SliceIndex<str, Output = str>,
        quote: u8,
        separators: &[char],
        suit: fn(&[SampledRow]) -> bool,
    ) -> Option<Self> {
        let part = &text[part];
        let dialect = separators.iter().find_map(|&separator| {
            Self { separator: separator as u8, quote, joins_runs: separator == ' ' }
                .fitted_to(part, suit)
        })?;
        // A quote opens a cell only right after a separator, so a space between moves back.
        let [separator, quote] = [dialect.separator, quote].map(char::from);
        let spaced_quote = format!("{separator} {quote}");
        if text.contains(&spaced_quote) {
            *text = text.replace(&spaced_quote, &format!(" {separator}{quote}"));
        }
        Some(dialect)
    }

    /// Lines that are cut at this `separator`.
    pub(super) fn of(separator: u8, quote: u8) -> Self {
        Self { separator, quote, joins_runs: false }
    }

    pub(super) fn is_of_spaces(self) -> bool {
        self.separator == b' '
    }

    /// This dialect, if it cuts most lines and its rows `suit`.
    fn fitted_to(mut self, text: &str, suit: fn(&[SampledRow]) -> bool) -> Option<Self> {
        let sample = self.sample(text);
        let rows = later_half(&sample);
        let cut = rows.iter().filter(|row| row.cells.len() > 1).count();
        if rows.is_empty() || 2 * cut < rows.len() || !suit(rows) {
            return None;
        }
        let (_, with_usual_width) = commonest(rows.iter().map(|row| row.cells.len()));
        let (_, with_usual_filling) = commonest(rows.iter().map(|row| row.filled().count()));
        self.joins_runs |= with_usual_filling > with_usual_width;
        Some(self)
    }

    /// The first rows that are not blank.
    pub(super) fn sample(self, text: &str) -> Vec<SampledRow> {
        let mut rows = Vec::new();
        let end = text.floor_char_boundary(SAMPLED_BYTES);
        let _ = self.scan(&text[..end], SAMPLED_ROWS, |offset, cells| {
            rows.push(SampledRow {
                offset,
                cells: cells.iter().map(|&cell| cell.into()).collect(),
            });
            Ok(())
        });
        if end < text.len() && rows.len() < SAMPLED_ROWS {
            // The sample ended within this row.
            rows.pop();
        }
        rows
    }

    /// Calls `visit` with the offset and the cells of the first so many `rows` that are not blank.
    pub(super) fn scan(
        self,
        text: &str,
        mut rows: usize,
        mut visit: impl FnMut(usize, &[&str]) -> Result<(), Flaw>,
    ) -> Result<(), RowError> {
        let mut reader = ReaderBuilder::new()
            .delimiter(self.separator)
            .quote(self.quote)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        let mut record = StringRecord::new();
        // Flexible reading of valid UTF-8 from memory cannot fail.
        while rows > 0 && reader.read_record(&mut record).unwrap_or(false) {
            let mut cells: Vec<&str> = record.iter().map(trim).collect();
            if self.joins_runs {
                cells.retain(|cell| !cell.is_empty());
            }
            if cells.iter().all(|cell| cell.is_empty()) {
                continue;
            }
            rows -= 1;
            let offset = record.position().map_or(0, |position| position.byte() as usize);
            visit(offset, &cells).map_err(|problem| RowError { offset, problem })?;
        }
        Ok(())
    }

    /// Whether a `cell` of several lines has swallowed rows of so many columns, after a stray quote.
    pub(super) fn has_swallowed_rows(self, cell: &str, width: usize) -> bool {
        let mut later_lines = cell.split(['\r', '\n']).skip(1);
        later_lines.any(|line| {
            let parts = line.split(char::from(self.separator));
            parts.clone().count() >= width && parts.take(3).any(|part| part.parse::<f64>().is_ok())
        })
    }
}

/// An image has hundreds of cells, and looking at their two ends is quicker than decoding them.
#[inline]
fn trim(cell: &str) -> &str {
    let is_plain = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_graphic);
    if is_plain(cell.as_bytes().first()) && is_plain(cell.as_bytes().last()) {
        cell
    } else {
        cell.trim()
    }
}

/// The values of a row that uses other separators than the rest of its file.
pub(super) fn cut_at_any_separator<'a>(cells: &[&'a str]) -> Vec<&'a str> {
    cells.iter().flat_map(|cell| cell.split(SEPARATORS)).filter(|part| !part.is_empty()).collect()
}

/// These rows of a sample are surely below any titles.
pub(super) fn later_half(sample: &[SampledRow]) -> &[SampledRow] {
    &sample[sample.len() / 2..]
}

/// The commonest of some `counts`, which is the larger one in a tie, and how often it comes.
pub(super) fn commonest(counts: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut counts: Vec<usize> = counts.collect();
    counts.sort_unstable();
    let longest = counts.chunk_by(|a, b| a == b).max_by_key(|run| run.len());
    longest.map_or((0, 0), |run| (run[0], run.len()))
}

/// Replaces MovieLens's separator, if most lines from `start` on have it at `least` so often.
pub(super) fn replace_double_colons(text: &mut String, start: usize, least: usize) {
    let lines = || text[start..].lines().take(SAMPLED_ROWS).filter(|line| !line.trim().is_empty());
    if 2 * lines().filter(|line| line.matches("::").count() >= least).count() > lines().count() {
        // The replacement is as long, so offsets still hold.
        *text = text.replace("::", " \t");
    }
}
