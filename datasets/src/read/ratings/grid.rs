//! A file as rows of cells, whether it is a table, ARFF, JSON lines or Parquet.

use super::heading::Heading;
use super::json;
use super::parquet_table::ParquetTable;
use crate::DataError;
use crate::read::flaw::Flaw;
use crate::read::format::READABLE;
use crate::read::separated::{Dialect, RowError, SAMPLED_ROWS, SampledRow, cut_at_any_separator};
use crate::read::table::{MAX_COLUMNS, line_at};
use crate::read::{Source, arff};

pub(super) struct Grid {
    source: Source,
    text: String,
    /// A text without one is JSON.
    cutting: Option<Cutting>,
    /// There is one for each column, or none if the file has no header.
    pub(super) titles: Vec<String>,
    pub(super) width: usize,
    /// These are the first rows, on which decisions are made.
    pub(super) sample: Vec<Vec<String>>,
    /// With this, it has no text.
    pub(super) parquet: Option<ParquetTable>,
}

/// How the lines of a table become rows.
struct Cutting {
    dialect: Dialect,
    /// The first row of data starts here.
    start: usize,
    /// A line has at most so many cells.
    cells: usize,
    /// Each column's place among those cells. The others are always empty, as between doubled tabs.
    places: Vec<usize>,
}

impl Grid {
    fn empty(source: &Source) -> Self {
        Self {
            source: source.clone(),
            text: String::new(),
            cutting: None,
            titles: Vec::new(),
            width: 0,
            sample: Vec::new(),
            parquet: None,
        }
    }

    pub(super) fn of_text(source: &Source, text: String) -> Result<Self, DataError> {
        let mut grid = Self { text, ..Self::empty(source) };
        if json::is_json(&grid.text) {
            grid.text = json::as_rows(grid.text);
            grid.titles = json::keys(&grid.text, SAMPLED_ROWS).map_err(|e| grid.at_line(e))?;
            grid.width = grid.titles.len();
        } else {
            grid.find_table()?;
        }
        grid.sampled()
    }

    pub(super) fn of_parquet(parts: &[Source]) -> Result<Self, DataError> {
        let table = ParquetTable::open(parts)?;
        let titles = table.titles.clone();
        Self { width: titles.len(), titles, parquet: Some(table), ..Self::empty(&parts[0]) }
            .sampled()
    }

    fn sampled(self) -> Result<Self, DataError> {
        if self.width > MAX_COLUMNS {
            return Err(self.problem(format!("it has more than {MAX_COLUMNS} columns")));
        }
        let mut sample = Vec::new();
        // A sample of a wide matrix has fewer rows, so that it stays small.
        let rows = SAMPLED_ROWS.min(MAX_COLUMNS / self.width.max(1) + 8);
        self.visit_rows(rows, &mut |row| {
            sample.push(row.iter().map(|&cell| cell.into()).collect());
            Ok(())
        })?;
        if sample.is_empty() {
            return Err(self.problem("it has no rows of data"));
        }
        Ok(Self { sample, ..self })
    }

    fn find_table(&mut self) -> Result<(), DataError> {
        let arff = arff::header(&mut self.text).map_err(|problem| self.source.problem(problem))?;
        let (attributes, first) = arff.unwrap_or_default();
        let quote = if first > 0 && self.text[first..].contains('\'') { b'\'' } else { b'"' };
        let Some(dialect) = super::dialect::find(&mut self.text, first, quote) else {
            return Err(
                self.problem(format!("it is not a table of two or more columns. {READABLE}"))
            );
        };
        let sample = dialect.sample(&self.text[first..]);
        let heading = Heading::of(&sample, dialect);
        // A Matrix Market file gives its sizes in a line that looks like a rating.
        let size_lines = usize::from(self.text.starts_with("%%MatrixMarket"));
        let rows = sample.get(heading.len + size_lines..).unwrap_or_default();
        let Some(first_row) = rows.first() else {
            return Err(self.problem("it has no rows of data"));
        };
        let header = heading.header.map_or(attributes, titles_in);
        let cutting = self.name_columns(header, rows, dialect, first + first_row.offset);
        self.width = cutting.places.len();
        self.cutting = Some(cutting);
        Ok(())
    }

    /// Finds the columns that the `rows` use, and gives each its title from the `header`.
    fn name_columns(
        &mut self,
        mut header: Vec<String>,
        rows: &[SampledRow],
        dialect: Dialect,
        start: usize,
    ) -> Cutting {
        let mut is_used = Vec::new();
        for row in rows {
            is_used.resize(is_used.len().max(row.cells.len()), false);
            for (used, cell) in is_used.iter_mut().zip(&row.cells) {
                *used |= !cell.is_empty();
            }
        }
        let used: Vec<usize> = (0..is_used.len()).filter(|&place| is_used[place]).collect();
        if header.is_empty() {
            let has_gaps = rows.iter().any(|row| row.filled().count() != used.len());
            // An item of a sparse matrix may have no rating among the first rows.
            let places =
                if has_gaps && used.len() > 5 { (0..is_used.len()).collect() } else { used };
            return Cutting { dialect, start, cells: is_used.len(), places };
        }

        let named: Vec<String> = header.iter().filter(|title| !title.is_empty()).cloned().collect();
        if named.len() == used.len() && header.len() < is_used.len() {
            self.titles = named;
            return Cutting { dialect, start, cells: is_used.len(), places: used };
        }
        if rows.iter().all(|row| row.filled().count() > 0 && row.cells.len() == header.len() + 1) {
            // R leaves out the title of its index, which is the first column.
            header.insert(0, String::new());
        }
        let mut places = Vec::new();
        for (place, title) in header.iter().enumerate() {
            if !title.is_empty() || is_used.get(place) == Some(&true) {
                places.push(place);
                self.titles.push(title.clone());
            }
        }
        Cutting { dialect, start, cells: header.len(), places }
    }

    /// Whether the order of its columns says anything. That of JSON's keys does not, nor does it where some are unread.
    pub(super) fn is_ordered(&self) -> bool {
        self.cutting.is_some() || self.parquet.as_ref().is_some_and(|table| !table.has_nested)
    }

    /// The first cells of a `column`.
    pub(super) fn sample_of(&self, column: usize) -> impl Iterator<Item = &str> {
        self.sample.iter().map(move |row| &row[column][..])
    }

    /// What to call `column` in a message.
    pub(super) fn title(&self, column: usize) -> String {
        match self.titles.get(column).filter(|title| !title.is_empty()) {
            Some(title) => title.chars().take(60).collect(),
            None => format!("column {}", column + 1),
        }
    }

    /// Calls `visit` with each row, which has a cell for each column. Its complaints get their line.
    pub(super) fn for_each_row(
        &self,
        mut visit: impl FnMut(&[&str]) -> Result<(), Flaw>,
    ) -> Result<(), DataError> {
        self.visit_rows(usize::MAX, &mut visit)
    }

    fn visit_rows(
        &self,
        rows: usize,
        visit: &mut dyn FnMut(&[&str]) -> Result<(), Flaw>,
    ) -> Result<(), DataError> {
        if let Some(table) = &self.parquet {
            return table.for_each_row(rows, visit);
        }
        let Some(cutting) = &self.cutting else {
            return json::for_each_row(&self.text, &self.titles, rows, visit)
                .map_err(|error| self.at_line(error));
        };
        let scanned = cutting.dialect.scan(&self.text[cutting.start..], rows, |_, cells| {
            if cells[0] == "#" || cells[0].starts_with("# ") {
                return Ok(());
            }
            let row = cutting.row_of(cells)?;
            // Files that were joined repeat their header.
            if row == self.titles { Ok(()) } else { visit(&row) }
        });
        scanned.map_err(|e| self.at_line(RowError { offset: cutting.start + e.offset, ..e }))
    }

    fn at_line(&self, RowError { offset, problem }: RowError) -> DataError {
        DataError::Line {
            path: self.source.path.clone(),
            line: line_at(&self.text, offset),
            problem: problem.to_string(),
        }
    }

    pub(super) fn problem(&self, problem: impl ToString) -> DataError {
        self.source.problem(problem)
    }
}

/// The cells of a `header`, without a mark that makes it a comment.
fn titles_in(header: &SampledRow) -> Vec<String> {
    let mut titles = header.cells.clone();
    if titles[0] == "#" || titles[0] == "%" {
        titles.remove(0);
    }
    while titles.last().is_some_and(String::is_empty) {
        titles.pop();
    }
    titles
}

impl Cutting {
    /// A cell for each column, from the `cells` of one line.
    fn row_of<'a>(&self, cells: &[&'a str]) -> Result<Vec<&'a str>, Flaw> {
        let width = self.places.len();
        let has_lines = |cell: &str| cell.contains(['\r', '\n']);
        if cells.iter().any(|cell| has_lines(cell) && self.dialect.has_swallowed_rows(cell, width))
        {
            return Err(Flaw::OpenQuote);
        }
        let row: Vec<&str> =
            self.places.iter().map(|&place| cells.get(place).copied().unwrap_or("")).collect();
        let count = |cells: &[&str]| cells.iter().filter(|cell| !cell.is_empty()).count();
        let is_whole = count(&row) == count(cells);
        if is_whole && cells.len() > self.places[width - 1] {
            return Ok(row);
        }
        let recut = cut_at_any_separator(cells);
        let is_other_separator = cells.len() < self.cells || count(cells) == width;
        if recut.len() == width && is_other_separator && (cells.len() < 3 || !is_whole) {
            return Ok(recut);
        }
        if is_whole && cells.len() > 1 {
            // Some programs leave out the empty cells at a row's end.
            return Ok(row);
        }
        Err(Flaw::Ragged(count(cells), width))
    }
}
