//! The first sheet of an xlsx file, as the text that a spreadsheet would save of it.

use std::io::Cursor;

use calamine::{DataRef, Reader, Xlsx, XlsxError};

use super::Source;
use super::bytes::{MAX_BYTES, too_large};
use crate::DataError;

/// A sheet has at most so many rows and columns.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u32 = 1 << 14;

pub(super) fn first_sheet(source: &Source) -> Result<String, DataError> {
    // calamine believes an archive's sizes, so each part is first unpacked within our limits.
    for entry in source.entries()? {
        entry.read()?;
    }
    let damaged =
        |error: XlsxError| source.problem(format!("it is not a whole xlsx file ({error})"));
    let mut book = Xlsx::new(Cursor::new(source.read()?)).map_err(damaged)?;
    let name =
        book.sheet_names().into_iter().next().ok_or_else(|| source.problem("it has no sheet"))?;
    let mut cells = book.worksheet_cells_reader(&name).map_err(damaged)?;
    let width = (cells.dimensions().end.1 as usize + 1).min(MAX_COLUMNS as usize);

    let mut text = String::new();
    let mut row: Vec<String> = Vec::new();
    let mut row_number = 0;
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let (number, column) = cell.get_position();
        if number >= MAX_ROWS || column >= MAX_COLUMNS {
            return Err(source.problem("it has a cell beyond a sheet's limits"));
        }
        while row_number < number {
            text += &line_of(std::mem::take(&mut row), width);
            row_number += 1;
        }
        row.resize(row.len().max(column as usize + 1), String::new());
        row[column as usize] = text_of(cell.get_value());
        if text.len() as u64 > MAX_BYTES {
            return Err(too_large(&source.path, MAX_BYTES));
        }
    }
    Ok(text + &line_of(row, width))
}

fn line_of(mut row: Vec<String>, width: usize) -> String {
    if !row.is_empty() {
        row.resize(row.len().max(width), String::new());
    }
    row.join("\t") + "\n"
}

fn text_of(cell: &DataRef) -> String {
    let quoted = |text: &str| format!("\"{}\"", text.replace('"', "\"\""));
    match cell {
        DataRef::Empty => String::new(),
        DataRef::Int(value) => value.to_string(),
        DataRef::Float(value) => value.to_string(),
        DataRef::Bool(value) => value.to_string(),
        DataRef::Error(error) => error.to_string(),
        DataRef::SharedString(text) => quoted(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            quoted(text)
        }
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milli:03}")
        }
    }
}
