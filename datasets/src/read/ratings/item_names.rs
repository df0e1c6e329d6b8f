//! A list of items' names, one a line.

use std::collections::HashSet;
use std::path::Path;

use super::ids::spelling_of;
use super::titles::{Meaning, meaning_of};
use crate::DataError;
use crate::read::source::{Source, read_text};

const MAX_FILE_BYTES: u64 = 256 << 20;
const LONGEST_NAME: usize = 1000;

/// The names in the file at `path`, each once and spelt as a file of ratings would give it. Empty lines and a
/// title such as `item_id` are skipped.
pub fn read_item_names(path: &Path) -> Result<Vec<String>, DataError> {
    let text = read_text(path, MAX_FILE_BYTES)?;
    let problem = |problem: &str| Source::file(path).problem(problem);
    let mut lines: Vec<&str> =
        text.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty()).collect();
    let first = lines.first().copied().ok_or_else(|| problem("it has no names"))?;
    let titles: Vec<&str> = first.split([',', ';', '\t', '|']).collect();
    let has_title = titles.iter().any(|title| is_title(&unquoted(title)));
    let is_table =
        ["\t", "|", "::"].iter().any(|separator| lines.iter().all(|line| line.contains(separator)));
    if is_table || has_title && titles.len() > 1 {
        return Err(problem("it is a table, but must have only the items' names, one a line"));
    }
    lines.drain(..usize::from(has_title));
    if lines.is_empty() || lines.iter().any(|line| line.len() > LONGEST_NAME || line.contains('\0'))
    {
        return Err(problem("it must have one or more names, each of up to 1,000 bytes of text"));
    }
    let mut seen = HashSet::new();
    let names = lines.into_iter().map(|line| spelling_of(&unquoted(line)).into_owned());
    Ok(names.filter(|name| seen.insert(name.clone())).collect())
}

/// An item may well be called "Book" or "Song", so only the plainest titles count.
fn is_title(cell: &str) -> bool {
    let lower = cell.trim().to_lowercase();
    ["item", "items", "name", "names", "id"].contains(&&lower[..])
        || lower.ends_with("id")
            && meaning_of(cell).is_some_and(|(meaning, _)| meaning == Meaning::Item)
}

/// A spreadsheet quotes a name that has a comma.
fn unquoted(line: &str) -> String {
    let inner = line.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inner.map_or(line.into(), |inner| inner.replace("\"\"", "\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Vec<String>, DataError> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        read_item_names(file.path())
    }

    #[test]
    fn ordinary_lists_give_the_clean_names() {
        for text in ["Book\n7\nUp, Up\n", "\u{feff}Item ID\r\n\r\n Book \r\n7.0\r\n\"Up, Up\"\r\n7"]
        {
            assert_eq!(read(text).unwrap(), ["Book", "7", "Up, Up"], "{text}");
        }
    }

    #[test]
    fn tables_and_empty_lists_are_refused() {
        for (text, cause) in [
            ("item_id,title\n1,Up\n", "a table"),
            ("1|Up\n2|Heat\n", "a table"),
            ("\n", "no names"),
            ("item\n", "one or more"),
        ] {
            assert!(read(text).unwrap_err().to_string().contains(cause), "{text}");
        }
    }
}
