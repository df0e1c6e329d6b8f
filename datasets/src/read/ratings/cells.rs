//! What kind of thing a cell holds.

use crate::read::table::number;

/// From here on, a value is a time and not a rating.
pub(super) const LEAST_TIME: f64 = 1e8;
/// No scale of ratings goes beyond this. Ids, years and counts do.
pub(super) const MOST_RATING: f64 = 100.0;

const MISSING_WORDS: [&str; 12] =
    ["", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "\\n", "?", "-", "."];

/// Whether the cell is empty, or has one of the usual words for that.
pub(super) fn is_missing(cell: &str) -> bool {
    MISSING_WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// Whether the cell has something other than a number.
pub(super) fn is_word(cell: &str) -> bool {
    !is_missing(cell) && number(cell).is_none()
}

/// Whether the cell begins with a date or a time of day, such as 2009-12-14, 14/12/09 or 02:52.
pub(super) fn is_date(cell: &str) -> bool {
    let start = cell.split([' ', 'T']).next().unwrap_or_default();
    let is_short_number =
        |part: &str| (1..=4).contains(&part.len()) && part.bytes().all(|b| b.is_ascii_digit());
    [('-', 3), ('/', 3), ('.', 3), (':', 2), (':', 3)].into_iter().any(|(mark, parts)| {
        start.split(mark).count() == parts && start.split(mark).all(is_short_number)
    })
}

/// Whether the cell is a date, or a number of seconds as large as today's.
pub(super) fn is_time(cell: &str) -> bool {
    is_date(cell) || number(cell).is_some_and(|value| value.abs() >= LEAST_TIME)
}

/// Whether the `cells` hold at least as many numbers as words. The words are then damage.
pub(super) fn is_mostly_numbers<'a>(cells: impl IntoIterator<Item = &'a str>) -> bool {
    let filled = cells.into_iter().filter(|cell| !is_missing(cell));
    let (words, numbers): (Vec<&str>, Vec<&str>) = filled.partition(|cell| is_word(cell));
    !numbers.is_empty() && numbers.len() >= words.len()
}

/// Whether there are `cells` that are not missing, and nine in ten of those pass the `test`.
pub(super) fn nearly_all<'a>(
    cells: impl IntoIterator<Item = &'a str>,
    test: impl Fn(&str) -> bool,
) -> bool {
    let mut filled = 0;
    let mut passed = 0;
    for cell in cells.into_iter().filter(|cell| !is_missing(cell)) {
        filled += 1;
        passed += usize::from(test(cell));
    }
    filled > 0 && 10 * passed >= 9 * filled
}
