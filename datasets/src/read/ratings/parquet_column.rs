//! The cells of one column of one row group of a Parquet file.

use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::schema::types::ColumnDescriptor;

const SECONDS_IN_A_DAY: f64 = 86_400.0;

#[derive(Clone, Copy)]
pub(super) enum Cell<'a> {
    Null,
    Whole(i64),
    /// A time is its seconds since 1970.
    Real(f64),
    Text(&'a str),
}

impl Cell<'_> {
    /// What a table of text would have in its place.
    pub(super) fn text(self) -> String {
        match self {
            Self::Null => "null".into(),
            Self::Whole(value) => value.to_string(),
            Self::Real(value) => value.to_string(),
            Self::Text(text) => text.into(),
        }
    }
}

/// What a column's integers or bytes stand for.
#[derive(Clone, Copy)]
enum Kind {
    Plain,
    Unsigned,
    HalfFloat,
    /// A decimal or a time, which is so many of this unit.
    Multiple(f64),
}

impl Kind {
    fn of(column: &ColumnDescriptor) -> Self {
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Float16), _) => Self::HalfFloat,
            (Some(LogicalType::Timestamp(time)), _) if time.unit == TimeUnit::NANOS => {
                Self::Multiple(1e-9)
            }
            (_, ConvertedType::TIMESTAMP_MICROS) => Self::Multiple(1e-6),
            (_, ConvertedType::TIMESTAMP_MILLIS) => Self::Multiple(1e-3),
            (_, ConvertedType::DATE) => Self::Multiple(SECONDS_IN_A_DAY),
            (_, ConvertedType::DECIMAL) => Self::Multiple(10_f64.powi(-column.type_scale())),
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Self::Unsigned,
            _ => Self::Plain,
        }
    }

    #[inline]
    fn visit_whole(self, value: i128, visit: &mut impl FnMut(Cell)) {
        match (self, i64::try_from(value)) {
            (Self::Multiple(unit), _) if unit != 1.0 => visit(Cell::Real(value as f64 * unit)),
            (_, Ok(value)) => visit(Cell::Whole(value)),
            _ => visit(Cell::Text(&value.to_string())),
        }
    }

    fn visit_bytes(self, bytes: &[u8], visit: &mut impl FnMut(Cell)) {
        match (self, bytes) {
            (Self::HalfFloat, &[low, high]) => {
                visit(Cell::Real(half::f16::from_le_bytes([low, high]).into()))
            }
            (Self::Multiple(_), &[first, ref rest @ ..]) if bytes.len() <= 16 => {
                let value = rest
                    .iter()
                    .fold(i128::from(first as i8), |value, &byte| value << 8 | i128::from(byte));
                self.visit_whole(value, visit);
            }
            _ => match std::str::from_utf8(bytes) {
                Ok(text) => visit(Cell::Text(text.trim())),
                Err(_) => visit(Cell::Text(&hex::encode(bytes))),
            },
        }
    }
}

pub(super) struct ColumnCursor {
    reader: ColumnReader,
    kind: Kind,
}

impl ColumnCursor {
    /// The `column` must not be nested.
    pub(super) fn new(reader: ColumnReader, column: &ColumnDescriptor) -> Self {
        Self { reader, kind: Kind::of(column) }
    }

    /// Calls `visit` with each of the next so many `rows`' cells, and says how many there were.
    pub(super) fn advance(
        &mut self,
        rows: usize,
        visit: &mut impl FnMut(Cell),
    ) -> Result<usize, ParquetError> {
        let kind = self.kind;
        let is_unsigned = matches!(kind, Kind::Unsigned);
        match &mut self.reader {
            ColumnReader::BoolColumnReader(reader) => {
                read(reader, rows, visit, |&value, visit| visit(Cell::Whole(value.into())))
            }
            ColumnReader::Int32ColumnReader(reader) => {
                read(reader, rows, visit, |&value, visit| {
                    kind.visit_whole(
                        if is_unsigned { (value as u32).into() } else { value.into() },
                        visit,
                    );
                })
            }
            ColumnReader::Int64ColumnReader(reader) => {
                read(reader, rows, visit, |&value, visit| {
                    kind.visit_whole(
                        if is_unsigned { (value as u64).into() } else { value.into() },
                        visit,
                    );
                })
            }
            // Spark writes its times in this way.
            ColumnReader::Int96ColumnReader(reader) => read(reader, rows, visit, |time, visit| {
                visit(Cell::Real(time.to_micros() as f64 * 1e-6))
            }),
            ColumnReader::FloatColumnReader(reader) => {
                read(reader, rows, visit, |&value, visit| visit(Cell::Real(value.into())))
            }
            ColumnReader::DoubleColumnReader(reader) => {
                read(reader, rows, visit, |&value, visit| visit(Cell::Real(value)))
            }
            ColumnReader::ByteArrayColumnReader(reader) => {
                read(reader, rows, visit, |bytes, visit| kind.visit_bytes(bytes.data(), visit))
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                read(reader, rows, visit, |bytes, visit| kind.visit_bytes(bytes.data(), visit))
            }
        }
    }
}

fn read<T: DataType, V: FnMut(Cell)>(
    reader: &mut ColumnReaderImpl<T>,
    rows: usize,
    visit: &mut V,
    visit_value: impl Fn(&T::T, &mut V),
) -> Result<usize, ParquetError> {
    let mut levels = Vec::new();
    let mut values = Vec::new();
    let (rows, ..) = reader.read_records(rows, Some(&mut levels), None, &mut values)?;
    let mut values = values.iter();
    // A column that cannot be null has no levels.
    for row in 0..rows {
        match if levels.get(row) == Some(&0) { None } else { values.next() } {
            Some(value) => visit_value(value, visit),
            None => visit(Cell::Null),
        }
    }
    Ok(rows)
}
