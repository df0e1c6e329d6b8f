//! Images as rows of a table.

use std::path::Path;

use super::columns::{self, Roles};
use super::table::{Table, number};
use super::{Names, Part, ReadOptions};
use crate::dataset::Pixels;
use crate::{DataError, ImageShape};

/// Words this rare among numeric labels are taken for missing values, not for classes.
const STRAY_ONE_IN: usize = 20;

pub(super) fn part(
    path: &Path,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Part, DataError> {
    let table = Table::open(path)?;
    let Roles { label, user, pixels: columns } = columns::roles(&table, options, notes)?;
    let (mut pixels, mut labels, mut users) =
        (Pixels::Bytes(Vec::new()), Names::caseless(), Names::exact());
    let mut worded = 0;
    table.for_each_row(|row| {
        worded += usize::from(number(&row[label]).is_none());
        for &column in &columns {
            let shown = || row[column].chars().take(40).collect::<String>();
            let value =
                number(&row[column]).ok_or_else(|| format!("`{}` is not a number", shown()));
            value
                .and_then(|value| pixels.push(value))
                .map_err(|problem| format!("{problem} (column {})", column + 1))?;
        }
        labels.push(&row[label]).ok_or("the label is empty")?;
        user.map_or(Some(()), |user| users.push(&row[user])).ok_or("the user is empty")?;
        Ok(())
    })?;
    if worded > 0 && worded <= labels.len() / STRAY_ONE_IN && options.label_column.is_none() {
        table.for_each_row(|row| {
            let hint = "fix it, or accept it as a class by naming the column with --label-column";
            let stray =
                || format!("the label `{}` is not a number like the others: {hint}", &row[label]);
            number(&row[label]).map(drop).ok_or_else(stray)
        })?;
    }
    if table.assumed_encoding {
        notes.push("the file is not Unicode, so names are read as Windows-1252; if they look wrong, save it as UTF-8".into());
    }
    Ok(Part { shape: ImageShape::guess(columns.len()), pixels, labels, users: user.map(|_| users) })
}
