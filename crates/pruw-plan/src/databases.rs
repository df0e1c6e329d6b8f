//! Sets of databases.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The most databases in one system.
pub const MAX_DATABASES: usize = 128;

/// A set of database indices below [`MAX_DATABASES`]. Its encoding has a fixed size.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "[u8; 16]", into = "[u8; 16]")]
pub struct DatabaseSet(u128);

impl DatabaseSet {
    /// The databases in either set.
    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// No database.
    pub const EMPTY: Self = Self(0);

    /// Adds a database.
    ///
    /// # Panics
    /// If the index is not below [`MAX_DATABASES`].
    pub fn insert(&mut self, database: usize) {
        assert!(database < MAX_DATABASES, "database {database} is beyond the limit");
        self.0 |= 1 << database;
    }

    /// Whether `database` is in the set.
    pub fn contains(self, database: usize) -> bool {
        database < MAX_DATABASES && self.0 >> database & 1 == 1
    }

    /// The databases in both sets.
    pub fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    /// The databases that are not in `other`.
    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// The number of databases.
    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// Whether there is none.
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The indices, ascending.
    pub fn iter(self) -> impl Iterator<Item = usize> + Clone {
        let end = MAX_DATABASES - self.0.leading_zeros() as usize;
        (0..end).filter(move |&database| self.contains(database))
    }

    /// All its subsets of this `size`, in one fixed order.
    pub fn subsets(self, size: usize) -> Vec<Self> {
        if size == 0 {
            return vec![Self::EMPTY];
        }
        let mut subsets = Vec::new();
        let mut earlier = Self::EMPTY;
        for last in self.iter() {
            for mut subset in earlier.subsets(size - 1) {
                subset.insert(last);
                subsets.push(subset);
            }
            earlier.insert(last);
        }
        subsets
    }
}

impl FromIterator<usize> for DatabaseSet {
    fn from_iter<I: IntoIterator<Item = usize>>(databases: I) -> Self {
        let mut set = Self::EMPTY;
        databases.into_iter().for_each(|database| set.insert(database));
        set
    }
}

impl From<[u8; 16]> for DatabaseSet {
    fn from(bytes: [u8; 16]) -> Self {
        Self(u128::from_le_bytes(bytes))
    }
}

impl From<DatabaseSet> for [u8; 16] {
    fn from(set: DatabaseSet) -> Self {
        set.0.to_le_bytes()
    }
}

/// Runs are shortened: `0-3, 6`.
impl fmt::Display for DatabaseSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let indices: Vec<usize> = self.iter().collect();
        let runs = indices.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
            [first, .., last] => format!("{first}-{last}"),
            _ => run[0].to_string(),
        });
        f.write_str(&runs.collect::<Vec<_>>().join(", "))
    }
}

impl fmt::Debug for DatabaseSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{{{self}}}")
    }
}
