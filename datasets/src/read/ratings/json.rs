//! JSON objects as rows: one to a line, or all in one array.

use serde_json::{Deserializer, Map, Value};

use crate::read::flaw::Flaw;
use crate::read::separated::RowError;

/// Whether the `text` begins as JSON objects do.
pub(super) fn is_json(text: &str) -> bool {
    let text = text.trim_start();
    let object = text.strip_prefix('[').unwrap_or(text).trim_start().strip_prefix('{');
    object.is_some_and(|inside| inside.trim_start().starts_with(['"', '\'', '}']))
}

/// The keys that have a plain value in any of the first so many `objects`.
pub(super) fn keys(text: &str, objects: usize) -> Result<Vec<String>, RowError> {
    let mut keys = std::collections::BTreeSet::new();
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
                None | Some(Value::Null) => String::new(),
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
