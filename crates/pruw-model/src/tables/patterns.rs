//! Matching patterns with the paths of tensors.

use std::ops::Range;

/// Marks the name that says which group a module is in.
pub(super) const GROUP: &str = "{}";

/// The beginning of `path` that `pattern` matches.
pub(super) fn matched<'a>(pattern: &str, path: &'a str) -> Option<&'a str> {
    if pattern.is_empty() {
        return Some("");
    }
    let mut names = path.split('.');
    let mut len_with_dots = 0;
    for wanted in pattern.split('.') {
        let name = names.next()?;
        if !name_matches(wanted, name) {
            return None;
        }
        len_with_dots += name.len() + 1;
    }
    Some(&path[..len_with_dots - 1])
}

/// The first few `names`, for a message.
pub fn listed(names: impl IntoIterator<Item: ToString>, shown: usize) -> String {
    let mut names = names.into_iter();
    let first: Vec<String> = names.by_ref().take(shown).map(|name| name.to_string()).collect();
    match names.count() {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}

/// The stretch of `path` that the mark in `pattern` stands for.
pub(super) fn group_in(pattern: &str, path: &str) -> Option<Range<usize>> {
    matched(pattern, path)?;
    let mut start = 0;
    for (wanted, name) in pattern.split('.').zip(path.split('.')) {
        if let Some((before, after)) = wanted.split_once(GROUP) {
            return Some(start + before.len()..start + name.len() - after.len());
        }
        start += name.len() + 1;
    }
    None
}

fn name_matches(pattern: &str, name: &str) -> bool {
    if let Some((before, after)) = pattern.split_once(GROUP) {
        return name.strip_prefix(before).is_some_and(|rest| rest.ends_with(after));
    }
    let Some((before, after)) = pattern.split_once('*') else { return pattern == name };
    let Some(rest) = name.strip_prefix(before) else { return false };
    (0..=rest.len()).filter_map(|skip| rest.get(skip..)).any(|tail| name_matches(after, tail))
}

/// Lists `names` in backticks, with commas between.
pub fn quoted<'a>(names: impl Iterator<Item = &'a str>) -> String {
    names.map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ")
}
