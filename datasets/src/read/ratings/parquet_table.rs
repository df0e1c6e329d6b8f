//! A table in a Parquet file, or in the parts of a folder.

use std::fs::File;
use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};

use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};

use super::parquet_column::{Cell, ColumnCursor};
use crate::DataError;
use crate::read::Source;
use crate::read::bytes::{MAX_BYTES, MAX_ROWS, too_large};
use crate::read::flaw::Flaw;
use crate::read::format::PARQUET_MAGIC;

/// So many cells are decoded at once.
const BATCH: usize = 8192;
/// pandas stores an index without a name under this one.
const INDEX_PREFIX: &str = "__index_level_";
/// Spark names the folder of a partition by a null in this way.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

pub(super) fn is_parquet(source: &Source) -> bool {
    source.start().starts_with(PARQUET_MAGIC)
}

pub(super) struct ParquetTable {
    parts: Vec<Source>,
    /// Those of the columns with a plain value in each row.
    pub(super) titles: Vec<String>,
    /// Whether it has lists or structures too, which are not read.
    pub(super) has_nested: bool,
    pub(super) rows: usize,
}

/// Where a column's cells come from in one row group.
enum Cursor {
    Stored(Box<ColumnCursor>),
    /// A folder such as `day=3` gives all rows below it this cell.
    Partition(String),
}

/// Some consecutive rows.
struct Batch<'a> {
    part: &'a Source,
    /// So many rows of the part come before it.
    start: usize,
    rows: usize,
}

impl ParquetTable {
    pub(super) fn open(parts: &[Source]) -> Result<Self, DataError> {
        let mut table =
            Self { parts: parts.into(), titles: Vec::new(), has_nested: false, rows: 0 };
        for part in parts {
            let file = open(part)?;
            let mut titles = Vec::new();
            for column in file.metadata().file_metadata().schema_descr().columns() {
                let is_nested = column.max_rep_level() > 0 || column.path().parts().len() > 1;
                table.has_nested |= is_nested;
                if !is_nested && !column.name().starts_with(INDEX_PREFIX) {
                    titles.push(column.name().to_owned());
                }
            }
            for (title, _) in partition_of(part) {
                if !titles.contains(&title) {
                    titles.push(title);
                }
            }
            if table.titles.is_empty() {
                table.titles = titles;
            } else if titles.len() != table.titles.len()
                || titles.iter().any(|title| !table.titles.contains(title))
            {
                return Err(part.problem(
                    "it has other columns than the other parts: give one table's file or folder",
                ));
            }
            for group in file.metadata().row_groups() {
                table.rows = table
                    .rows
                    .saturating_add(usize::try_from(group.num_rows()).unwrap_or(usize::MAX));
            }
            if table.rows > MAX_ROWS {
                return Err(part.problem(Flaw::TooMany(MAX_ROWS, "rows")));
            }
        }
        Ok(table)
    }

    /// Calls `visit` with each cell of one `column`, which is far quicker than going by rows.
    pub(super) fn for_each_cell(
        &self,
        column: usize,
        mut visit: impl FnMut(Cell) -> Result<(), Flaw>,
    ) -> Result<(), DataError> {
        self.for_each_batch(&[column], self.rows, |batch, cursors| {
            let mut row = 0;
            let mut flaw = None;
            cursors[0].advance(batch, &mut |cell| {
                if let Err(found) = visit(cell) {
                    flaw.get_or_insert((row, found));
                }
                row += 1;
            })?;
            flaw.map_or(Ok(()), |(row, flaw)| Err(batch.problem_in(row, flaw)))
        })
    }

    /// Calls `visit` with each of the first so many `rows`, as text.
    pub(super) fn for_each_row(
        &self,
        rows: usize,
        visit: &mut dyn FnMut(&[&str]) -> Result<(), Flaw>,
    ) -> Result<(), DataError> {
        self.for_each_batch(&Vec::from_iter(0..self.titles.len()), rows, |batch, cursors| {
            let mut columns = Vec::new();
            for cursor in cursors {
                let mut cells = Vec::new();
                cursor.advance(batch, &mut |cell| cells.push(cell.text()))?;
                columns.push(cells);
            }
            for row in 0..batch.rows {
                let cells: Vec<&str> = columns.iter().map(|cells| &cells[row][..]).collect();
                visit(&cells).map_err(|flaw| batch.problem_in(row, flaw))?;
            }
            Ok(())
        })
    }

    /// Calls `visit` for the first so many `rows`, a batch at a time, with a cursor for each of the `columns`.
    fn for_each_batch(
        &self,
        columns: &[usize],
        mut rows: usize,
        mut visit: impl FnMut(&Batch, &mut [Cursor]) -> Result<(), DataError>,
    ) -> Result<(), DataError> {
        let batch_rows = (BATCH / columns.len().max(1)).max(8);
        for part in &self.parts {
            if rows == 0 {
                break;
            }
            let file = open(part)?;
            let mut batch = Batch { part, start: 0, rows: 0 };
            for group in 0..file.num_row_groups() {
                let mut left = rows.min(file.metadata().row_group(group).num_rows() as usize);
                rows -= left;
                let cursor_of =
                    |&column: &usize| Cursor::of(part, &*file, group, &self.titles[column]);
                let mut cursors: Vec<Cursor> =
                    columns.iter().map(cursor_of).collect::<Result<_, _>>()?;
                while left > 0 {
                    batch.rows = left.min(batch_rows);
                    visit(&batch, &mut cursors)?;
                    batch.start += batch.rows;
                    left -= batch.rows;
                }
            }
        }
        Ok(())
    }
}

impl Batch<'_> {
    fn problem_in(&self, row: usize, flaw: Flaw) -> DataError {
        self.part.problem(format!("in row {}, {flaw}", self.start + row + 1))
    }
}

impl Cursor {
    fn of(
        part: &Source,
        file: &dyn FileReader,
        group: usize,
        title: &str,
    ) -> Result<Self, DataError> {
        let chunks = file.metadata().row_group(group).columns();
        let Some(at) = chunks.iter().position(|chunk| chunk.column_path().parts() == [title])
        else {
            let cell = partition_of(part).into_iter().find(|(key, _)| key == title);
            return cell
                .map(|(_, cell)| Self::Partition(cell))
                .ok_or_else(|| part.problem(format!("it lacks `{title}`")));
        };
        if chunks[at].uncompressed_size() as u64 > MAX_BYTES {
            return Err(too_large(&part.path, MAX_BYTES));
        }
        let reader = guarded(part, || file.get_row_group(group)?.get_column_reader(at))?;
        Ok(Self::Stored(Box::new(ColumnCursor::new(reader, chunks[at].column_descr()))))
    }

    fn advance(&mut self, batch: &Batch, visit: &mut impl FnMut(Cell)) -> Result<(), DataError> {
        match self {
            Self::Partition(cell) => (0..batch.rows).for_each(|_| visit(Cell::Text(cell))),
            Self::Stored(cursor) => {
                if guarded(batch.part, || cursor.advance(batch.rows, visit))? < batch.rows {
                    return Err(batch.part.problem("it has fewer rows than it claims"));
                }
            }
        }
        Ok(())
    }
}

/// The columns that the folders of a `part` stand for, each with its cell.
fn partition_of(part: &Source) -> Vec<(String, String)> {
    let mut cells = Vec::new();
    for folder in part.inner.parent().into_iter().flatten() {
        if let Some((title, cell)) = folder.to_string_lossy().split_once('=') {
            let cell = percent_encoding::percent_decode_str(cell).decode_utf8_lossy();
            cells.push((title.into(), cell.replace(NULL_PARTITION, "null")));
        }
    }
    cells
}

fn open(part: &Source) -> Result<Box<dyn FileReader>, DataError> {
    // One in an archive, or compressed once more, cannot be read in pieces.
    let mut start = [0; 4];
    if let Ok(mut file) = File::open(&part.path)
        && file.read_exact(&mut start).is_ok()
        && start == PARQUET_MAGIC
    {
        return Ok(Box::new(guarded(part, || SerializedFileReader::new(file))?));
    }
    let bytes = bytes::Bytes::from(part.read()?);
    Ok(Box::new(guarded(part, || SerializedFileReader::new(bytes))?))
}

/// The `parquet` crate may panic on a damaged page.
fn guarded<T>(
    part: &Source,
    work: impl FnOnce() -> Result<T, ParquetError>,
) -> Result<T, DataError> {
    let outcome = catch_unwind(AssertUnwindSafe(work));
    let outcome =
        outcome.unwrap_or_else(|_| Err(ParquetError::General("a page is unreadable".into())));
    outcome.map_err(|error| part.problem(format!("it is not a whole Parquet file ({error})")))
}
