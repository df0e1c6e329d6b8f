//! How the lines of a file of ratings are cut, which may mix its separators.

use super::cells::{is_date, is_word};
use crate::read::separated::{
    Dialect, SEPARATORS, SampledRow, cut_at_any_separator, replace_double_colons,
};

/// Finds the dialect of `text` from `start` on. Mixed separators in it become spaces.
pub(super) fn find(text: &mut String, start: usize, quote: u8) -> Option<Dialect> {
    replace_double_colons(text, start, 1);
    let mut dialect = Dialect::find(text, start.., quote, &SEPARATORS, has_no_joined_values);
    // Commas go last, since they may be decimal marks.
    for mixed in [&['\t', ';', '|'][..], &[',']] {
        if dialect.is_none() {
            *text = text.replace(mixed, " ");
            dialect = Dialect::find(text, start.., quote, &[' '], has_no_joined_values);
        }
    }
    dialect
}

fn has_no_joined_values(rows: &[SampledRow]) -> bool {
    let joined = |column| rows.iter().filter(|row| has_several_values(row.cell(column))).count();
    (0..3).all(|column| 10 * joined(column) < 9 * rows.len())
}

/// Whether a `cell` is like `1 101 4` or `U1;P7`, and not like `4,5`, `Film 7` or a date.
fn has_several_values(cell: &str) -> bool {
    let parts = cut_at_any_separator(&[cell]);
    let has_digit = |part: &&str| part.contains(|letter: char| letter.is_ascii_digit());
    parts.len() > 1 && parts.iter().all(has_digit) && is_word(cell) && !is_date(cell)
}
