//! JSON objects as rows: one to a line, or all in one array.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Deserializer, Map, Value};

use super::titles::{Meaning, column_meaning};
use crate::read::flaw::Flaw;
use crate::read::separated::RowError;

/// A whole number of so many digits fits 64 bits.
const EXACT_DIGITS: usize = 18;
const NOT_FINITE: [&str; 2] = ["NaN", "Infinity"];

/// Whether the `text` begins as JSON objects do.
pub(super) fn is_json(text: &str) -> bool {
    let text = text.trim_start();
    let object = text.strip_prefix('[').unwrap_or(text).trim_start().strip_prefix('{');
    object.is_some_and(|inside| inside.trim_start().starts_with(['"', '\'', '}']))
}

/// The `text` as strict JSON with an object for each row.
pub(super) fn as_rows(mut text: String) -> String {
    let has_long_number = text
        .as_bytes()
        .split(|byte| !byte.is_ascii_digit())
        .any(|digits| digits.len() > EXACT_DIGITS);
    if has_long_number || NOT_FINITE.iter().any(|word| text.contains(word)) {
        text = made_strict(&text);
    }
    from_columns(&text).unwrap_or(text)
}

/// Python writes `NaN`, which is no JSON, and whole numbers that no float tells apart. Both become strings.
fn made_strict(text: &str) -> String {
    let mut strict = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(first) = rest.bytes().next() {
        let is_in_word = |letter: char| letter.is_ascii_alphanumeric() || "+-.".contains(letter);
        let len = if first == b'"' {
            let mut is_escaped = false;
            let is_end = |byte: u8| {
                let ends = byte == b'"' && !is_escaped;
                is_escaped = byte == b'\\' && !is_escaped;
                ends
            };
            rest.bytes().skip(1).position(is_end).map_or(rest.len(), |inside| inside + 2)
        } else {
            let is_word = is_in_word(first.into());
            rest.find(|letter| letter == '"' || is_in_word(letter) != is_word).unwrap_or(rest.len())
        };
        let (piece, later) = rest.split_at(len);
        let unsigned = piece.trim_start_matches('-');
        let is_long =
            unsigned.len() > EXACT_DIGITS && unsigned.bytes().all(|byte| byte.is_ascii_digit());
        let quote = if is_long || NOT_FINITE.contains(&unsigned) { "\"" } else { "" };
        strict.extend([quote, piece, quote]);
        rest = later;
    }
    strict
}

/// The rows of a `text` that has an object or an array for each column, as pandas writes by default.
fn from_columns(text: &str) -> Option<String> {
    let Ok(Value::Object(columns)) =
        serde_json::from_str(text.trim_start().starts_with('{').then_some(text)?)
    else {
        return None;
    };
    let titles: Vec<String> = columns.keys().cloned().collect();
    column_meaning(&titles, Meaning::User).or(column_meaning(&titles, Meaning::Item))?;
    let mut rows: BTreeMap<(usize, String), Map<String, Value>> = BTreeMap::new();
    for (title, column) in columns {
        let cells: Vec<(String, Value)> = match column {
            Value::Object(cells) => cells.into_iter().collect(),
            Value::Array(cells) => (0..).map(|row: usize| row.to_string()).zip(cells).collect(),
            _ => return None,
        };
        for (row, cell) in cells {
            // Shorter labels come first, so that numbers are in order.
            rows.entry((row.len(), row)).or_default().insert(title.clone(), cell);
        }
    }
    Some(rows.into_values().map(|row| Value::Object(row).to_string() + "\n").collect())
}

/// The keys that have a plain value in any of the first so many `objects`.
pub(super) fn keys(text: &str, objects: usize) -> Result<Vec<String>, RowError> {
    let mut keys = BTreeSet::new();
    for object in Objects::of(text).take(objects) {
        for (key, value) in object?.1 {
            if !value.is_array() && !value.is_object() {
                keys.insert(key);
            }
        }
    }
    Ok(keys.into_iter().collect())
}

/// Calls `visit` with the values that each of the first so many `objects` has for the `keys`.
pub(super) fn for_each_row(
    text: &str,
    keys: &[String],
    objects: usize,
    visit: &mut dyn FnMut(&[&str]) -> Result<(), Flaw>,
) -> Result<(), RowError> {
    for object in Objects::of(text).take(objects) {
        let (offset, mut object) = object?;
        let mut cells = Vec::new();
        for key in keys {
            cells.push(match object.remove(key) {
                None => String::new(),
                Some(Value::String(text)) => text,
                Some(other) => other.to_string(),
            });
        }
        let cells: Vec<&str> = cells.iter().map(|cell| cell.trim()).collect();
        visit(&cells).map_err(|problem| RowError { offset, problem })?;
    }
    Ok(())
}

/// Gives one object at a time, with its offset, so that a large array is never held whole.
struct Objects<'a> {
    text: &'a str,
    offset: usize,
    is_array_open: bool,
}

impl<'a> Objects<'a> {
    fn of(text: &'a str) -> Self {
        match text.trim_start().strip_prefix('[') {
            Some(rest) => Self { text, offset: text.len() - rest.len(), is_array_open: true },
            None => Self { text, offset: 0, is_array_open: false },
        }
    }

    fn skip_gap(&mut self) {
        let is_gap = |letter: char| letter.is_whitespace() || letter == ',';
        self.offset = self.text.len() - self.text[self.offset..].trim_start_matches(is_gap).len();
    }

    fn fail(&mut self, problem: Flaw) -> RowError {
        self.is_array_open = false;
        RowError { offset: std::mem::replace(&mut self.offset, self.text.len()), problem }
    }
}

impl Iterator for Objects<'_> {
    type Item = Result<(usize, Map<String, Value>), RowError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.skip_gap();
        if self.is_array_open && self.text[self.offset..].starts_with(']') {
            self.is_array_open = false;
            self.offset += 1;
            self.skip_gap();
        }
        let start = self.offset;
        let mut stream = Deserializer::from_str(&self.text[start..]).into_iter();
        match stream.next() {
            Some(Ok(object)) => {
                self.offset += stream.byte_offset();
                Some(Ok((start, object)))
            }
            Some(Err(error)) => {
                // Its own line and column count from the object's start.
                let error = error.to_string();
                let cause = error.split(" at line ").next().unwrap_or_default();
                Some(Err(self.fail(Flaw::NotJson(cause.into()))))
            }
            None if self.is_array_open => Some(Err(self.fail(Flaw::CutArray))),
            None => None,
        }
    }
}
