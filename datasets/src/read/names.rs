//! Numbering labels, users and items by their names.

use std::collections::{BTreeMap, HashMap};

use super::table::number;

/// A column of names. `3`, `3.0` and `03` are one name.
#[derive(Default)]
pub(crate) struct Names {
    ids: HashMap<String, usize>,
    column: Vec<usize>,
}

impl Names {
    pub(crate) fn len(&self) -> usize {
        self.column.len()
    }

    /// Adds a name, unless it is empty.
    pub(crate) fn push(&mut self, name: &str) -> Option<()> {
        // Longer numbers would lose digits as floats.
        let name = match number(name).filter(|value| value.abs() < 1e15) {
            _ if name.trim().is_empty() => return None,
            Some(value) => (value + 0.0).to_string(),
            None => name.trim().to_owned(),
        };
        let id = self.id(name);
        self.column.push(id);
        Some(())
    }

    fn id(&mut self, name: String) -> usize {
        let next = self.ids.len();
        *self.ids.entry(name).or_insert(next)
    }

    pub(crate) fn append(&mut self, other: Self) {
        self.append_as(other, |name| name);
    }

    fn append_as(&mut self, other: Self, rename: fn(String) -> String) {
        let mut new_ids = vec![0; other.ids.len()];
        for (name, id) in other.ids {
            new_ids[id] = self.id(rename(name));
        }
        self.column.extend(other.column.into_iter().map(|id| new_ids[id]));
    }

    pub(super) fn in_lower_case(self) -> Self {
        let mut lower = Self::default();
        lower.append_as(self, |name| name.to_lowercase());
        lower
    }

    /// Each set of names that differ only in case.
    pub(super) fn spellings(&self) -> Vec<Vec<&str>> {
        let mut sets: BTreeMap<String, Vec<&str>> = BTreeMap::new();
        for name in self.ids.keys() {
            sets.entry(name.to_lowercase()).or_default().push(name);
        }
        let mut sets: Vec<_> = sets.into_values().filter(|set| set.len() > 1).collect();
        for set in &mut sets {
            set.sort_unstable();
        }
        sets
    }

    pub(super) fn are_single_letters(&self) -> bool {
        self.ids.keys().all(|name| name.chars().count() == 1)
    }

    /// The different names, numbers first and in numeric order, and the column as their indices.
    pub(crate) fn sorted(self) -> (Vec<String>, Vec<usize>) {
        let keyed =
            |(name, id): (String, usize)| (number(&name).unwrap_or(f64::INFINITY), name, id);
        let mut names: Vec<_> = self.ids.into_iter().map(keyed).collect();
        names.sort_by(|a, b| a.0.total_cmp(&b.0).then_with(|| a.1.cmp(&b.1)));
        let mut ranks = vec![0; names.len()];
        for (rank, (_, _, id)) in names.iter().enumerate() {
            ranks[*id] = rank;
        }
        let column = self.column.into_iter().map(|id| ranks[id]).collect();
        (names.into_iter().map(|(_, name, _)| name).collect(), column)
    }
}
