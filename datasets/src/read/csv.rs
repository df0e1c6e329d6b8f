//! Images as rows of a table.

use std::path::Path;

use super::columns::{self, Roles};
use super::table::{Table, number};
use super::{Names, Part, ReadOptions};
use crate::dataset::Pixels;
use crate::{DataError, ImageShape};

pub(super) fn part(
    path: &Path,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Part, DataError> {
    let table = Table::open(path)?;
    let Roles { label, user, pixels: columns } = columns::roles(&table, options, notes)?;
    let (mut pixels, mut labels, mut users) =
        (Pixels::Bytes(Vec::new()), Names::caseless(), Names::exact());
    table.for_each_row(|row| {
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
    Ok(Part { shape: ImageShape::guess(columns.len()), pixels, labels, users: user.map(|_| users) })
}
