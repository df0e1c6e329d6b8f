//! What a column's values say about it.

use std::collections::HashMap;

use super::flaw::Flaw;
use super::table::{Table, number};
use crate::DataError;

/// A column of numbers with more different values than this is taken for pixels.
const MOST_GUESSED_CLASSES: usize = 128;
/// In a shorter file, a column may count up or equal another by chance.
const FEWEST_ROWS: usize = 12;

/// Whether `test` holds for every row, of which there are enough to tell.
fn always(table: &Table, mut test: impl FnMut(&[&str]) -> bool) -> bool {
    let mut rows = 0;
    let passed = table.for_each_row(|row| {
        rows += 1;
        if test(row) { Ok(()) } else { Err(Flaw::Unlike) }
    });
    passed.is_ok() && rows >= FEWEST_ROWS
}

pub(super) fn counts_rows(table: &Table, column: usize) -> bool {
    let mut next = None;
    always(table, |row| {
        let Some(value) = number(row[column]) else { return false };
        let is_next = next.map_or(value <= 1.0, |next| value == next);
        next = Some(value + 1.0);
        is_next
    })
}

/// Keeps the `candidates` that have the `label`'s value in every row.
pub(super) fn copies(table: &Table, label: usize, mut candidates: Vec<usize>) -> Vec<usize> {
    let mut first = None;
    let mut varies = false;
    let all_rows = always(table, |row| {
        let cell = row[label].trim();
        varies |= first.get_or_insert_with(|| cell.to_owned()) != cell;
        candidates.retain(|&column| {
            row[column].trim() == cell
                || number(cell).is_some_and(|value| number(row[column]) == Some(value))
        });
        !candidates.is_empty()
    });
    if all_rows && varies { candidates } else { Vec::new() }
}

/// Whether each value of `column` goes with just one `label`, and the other way round.
pub(super) fn renames(table: &Table, label: usize, column: usize) -> bool {
    let mut pairs = [HashMap::<String, String>::new(), HashMap::new()];
    always(table, |row| {
        let sides = pairs.iter_mut().zip([[label, column], [column, label]]);
        sides.into_iter().all(|(seen, [from, to])| {
            seen.entry(row[from].into()).or_insert_with(|| row[to].into()) == row[to]
        })
    })
}

/// The first few of `columns`, if in every row exactly one of them is 1 and the others are 0.
pub(super) fn one_hot_start(table: &Table, columns: &[usize]) -> Option<Vec<usize>> {
    // They must reach every row's first 1, and no row's next value.
    let mut least = 0;
    let mut most = columns.len();
    let holds = always(table, |row| {
        let mut lit = columns[..most]
            .iter()
            .enumerate()
            .filter(|(_, column)| flag(row[**column]) != Some(false));
        let Some((at, _)) = lit.next().filter(|(_, column)| flag(row[**column]) == Some(true))
        else {
            return false;
        };
        least = least.max(at + 1);
        most = lit.next().map_or(most, |(next, _)| next);
        least <= most
    });
    let mut group = columns[..least.min(columns.len())].to_vec();
    group.sort_unstable();
    (holds && least > 1 && least < columns.len()).then_some(group)
}

/// Whether each of `columns` has only zeros and ones.
pub(super) fn are_flags(table: &Table, columns: &[usize]) -> bool {
    let is_flags = |row: &[&str]| columns.iter().all(|&column| flag(row[column]).is_some());
    table.for_each_row(|row| if is_flags(row) { Ok(()) } else { Err(Flaw::Unlike) }).is_ok()
}

/// A cell of a one-hot column, which pandas writes as True or False.
pub(super) fn flag(cell: &str) -> Option<bool> {
    match number(cell) {
        Some(0.0) => Some(false),
        Some(1.0) => Some(true),
        Some(_) => None,
        None => cell.trim().to_lowercase().parse().ok(),
    }
}

/// Which of the `candidates` looks like labels, if exactly one does. Words beat numbers.
pub(super) fn label_among(table: &Table, candidates: &[usize]) -> Result<Option<usize>, DataError> {
    let mut counts = vec![HashMap::<String, usize>::new(); candidates.len()];
    table.for_each_row(|row| {
        for (counts, &column) in counts.iter_mut().zip(candidates) {
            *counts.entry(row[column].trim().into()).or_default() += 1;
        }
        Ok(())
    })?;
    for test in [is_text, looks_like_labels] {
        let mut passing = candidates.iter().zip(&counts).filter(|(_, counts)| test(counts));
        if let Some((&column, _)) = passing.next() {
            return Ok(passing.next().is_none().then_some(column));
        }
    }
    Ok(None)
}

/// Fails if one of `columns` has whole numbers in the hundreds, and otherwise only ones like
/// `1,050` or `1.050`, which would be read as about 1.
pub(super) fn refuse_grouped_digits(table: &Table, columns: &[usize]) -> Result<(), DataError> {
    #[derive(Clone, Default)]
    struct Seen {
        grouped: Option<String>,
        hundreds: bool,
        other: bool,
    }
    let mut seen = vec![Seen::default(); columns.len()];
    table.for_each_row(|row| {
        for (seen, &column) in seen.iter_mut().zip(columns) {
            let digits = row[column].trim().trim_start_matches('-');
            match digits.split_once([',', '.']) {
                Some((above, below))
                    if (1..=3).contains(&above.len())
                        && below.len() == 3
                        && !above.starts_with('0') =>
                {
                    seen.grouped.get_or_insert_with(|| digits.into());
                }
                None if digits.len() <= 3 => seen.hundreds |= digits.len() == 3,
                _ => seen.other = true,
            }
        }
        Ok(())
    })?;
    for (seen, &column) in seen.into_iter().zip(columns) {
        if let Seen { grouped: Some(cell), hundreds: true, other: false } = seen {
            let title = table.title(column);
            return Err(table.problem(format!(
                "`{cell}` in {title} may have a thousands separator: save the numbers without one"
            )));
        }
    }
    Ok(())
}

/// Whether the first row has words in `column`.
pub(super) fn starts_with_text(table: &Table, column: usize) -> bool {
    let mut is_text = false;
    let _ = table.for_each_row(|row| {
        is_text = number(row[column]).is_none();
        Err(Flaw::Unlike)
    });
    is_text
}

fn is_text(counts: &HashMap<String, usize>) -> bool {
    let words: usize =
        counts.iter().filter(|(cell, _)| number(cell).is_none()).map(|(_, n)| n).sum();
    2 * words > counts.values().sum()
}

/// Labels are a few whole numbers that recur or lie close together, and none is nearly all. A
/// corner pixel is nearly always zero, or else takes many values.
fn looks_like_labels(counts: &HashMap<String, usize>) -> bool {
    let values: Vec<f64> = counts.keys().filter_map(|cell| number(cell)).collect();
    let rows = counts.values().sum::<usize>();
    let commonest = counts.values().max().copied().unwrap_or(0);
    let span = values.iter().copied().fold(f64::MIN, f64::max)
        - values.iter().copied().fold(f64::MAX, f64::min);
    values.iter().all(|value| value.fract() == 0.0)
        && (2..=MOST_GUESSED_CLASSES).contains(&values.len())
        && 10 * commonest <= 9 * rows
        && (span <= 3.0 * values.len() as f64 || 4 * values.len() <= rows)
}
