//! The header of Weka's ARFF files, below which they are CSV.

use super::flaw::Flaw;

/// If `text` is ARFF: its attributes' names, and where its data starts. Comments become blank.
pub(super) fn header(text: &mut String) -> Result<Option<(Vec<String>, usize)>, Flaw> {
    let is_comment = |line: &str| line.trim_start().starts_with('%');
    let first = text.lines().find(|line| !line.trim().is_empty() && !is_comment(line));
    if first.is_none_or(|line| after("@relation", line).is_none()) {
        return Ok(None);
    }
    if text.contains('%') {
        let kept =
            text.split_inclusive('\n').map(|line| if is_comment(line) { "\n" } else { line });
        *text = kept.collect();
    }
    let mut names = Vec::new();
    let mut end = 0;
    for line in text.split_inclusive(['\n', '\r']) {
        end += line.len();
        if let Some(attribute) = after("@attribute", line) {
            let name = match attribute.chars().next() {
                Some(quote @ ('\'' | '"')) => attribute[1..].split(quote).next(),
                _ => attribute.split(|letter: char| letter.is_whitespace() || letter == '{').next(),
            };
            names.push(name.unwrap_or_default().into());
        } else if after("@data", line).is_some() && !names.is_empty() {
            if text[end..].trim_start().starts_with('{') {
                return Err(Flaw::SparseArff);
            }
            return Ok(Some((names, end)));
        }
    }
    Err(Flaw::HalfArff)
}

fn after<'a>(keyword: &str, line: &'a str) -> Option<&'a str> {
    let (start, rest) = line.trim().split_at_checked(keyword.len())?;
    start.eq_ignore_ascii_case(keyword).then(|| rest.trim_start())
}
