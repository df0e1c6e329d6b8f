//! Numbering labels, users and items by their names.

use std::collections::HashMap;

use super::table::number;

/// A column of names. `3`, `3.0` and `03` are one name.
pub(crate) struct Names {
    ignores_case: bool,
    ids: HashMap<String, usize>,
    column: Vec<usize>,
}

impl Names {
    /// For labels, where `Cat` and `cat` are one class.
    pub(crate) fn caseless() -> Self {
        Self { ignores_case: true, ..Self::exact() }
    }

    /// For ids, where they are not.
    pub(crate) fn exact() -> Self {
        Self { ignores_case: false, ids: HashMap::new(), column: Vec::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.column.len()
    }

    /// Adds a name, unless it is empty.
    pub(crate) fn push(&mut self, name: &str) -> Option<()> {
        // Longer numbers would lose digits as floats.
        let numeric = number(name).filter(|value| value.abs() < 1e15);
        let name = match numeric {
            _ if name.trim().is_empty() => return None,
            Some(value) => (value + 0.0).to_string(),
            None if self.ignores_case => name.trim().to_lowercase(),
            None => name.trim().to_owned(),
        };
        let next = self.ids.len();
        self.column.push(*self.ids.entry(name).or_insert(next));
        Some(())
    }

    pub(crate) fn append(&mut self, other: Self) {
        let (names, column) = other.sorted();
        for id in column {
            self.push(&names[id]);
        }
    }

    /// The different names, numbers first and in numeric order, and the column as their indices.
    pub(crate) fn sorted(self) -> (Vec<String>, Vec<usize>) {
        let keyed =
            |(name, id): (String, usize)| (number(&name).unwrap_or(f64::INFINITY), name, id);
        let mut names: Vec<_> = self.ids.into_iter().map(keyed).collect();
        names.sort_by(|a, b| a.0.total_cmp(&b.0).then_with(|| a.1.cmp(&b.1)));
        let mut ranks = vec![0; names.len()];
        names.iter().enumerate().for_each(|(rank, (_, _, id))| ranks[*id] = rank);
        let column = self.column.into_iter().map(|id| ranks[id]).collect();
        (names.into_iter().map(|(_, name, _)| name).collect(), column)
    }
}
