//! A range of users, as flags and cluster files write it.

use std::ops::Range;

/// A text that is no range of users.
#[derive(Debug, thiserror::Error)]
#[error("`{0}` is not a range of users such as 0-49")]
pub struct NotARange(String);

/// The users that a text such as `0-49` or `7` stands for.
pub fn user_range(text: &str) -> Result<Range<usize>, NotARange> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let [first, last] = [first, last].map(|number| number.trim().parse::<usize>());
    match (first, last) {
        (Ok(first), Ok(last)) if first <= last && last < usize::MAX => Ok(first..last + 1),
        _ => Err(NotARange(text.into())),
    }
}
