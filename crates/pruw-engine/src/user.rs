//! What a user wants in a round, as its task says it.

use std::collections::BTreeSet;
use std::fmt;

/// One user's part in a round. It stays with the user, and `Debug` does not show it.
#[derive(Clone)]
pub struct User {
    pub(crate) submodels: Vec<usize>,
    pub(crate) samples: usize,
    /// Whether the submodels were given in another order.
    pub(crate) is_reordered: bool,
}

impl User {
    /// A user who trains `submodels` on this many `samples`, which are its weight in the average.
    /// Without samples or submodels it writes zero.
    ///
    /// **The submodels are sorted,** and repeats count once. After `User::new([5, 2], n)` the
    /// user's model holds submodel 2 first: ask `held.position(5)` where 5 is.
    pub fn new(submodels: impl IntoIterator<Item = usize>, samples: usize) -> Self {
        let mut seen = BTreeSet::new();
        let given: Vec<usize> =
            submodels.into_iter().filter(|&submodel| seen.insert(submodel)).collect();
        Self {
            samples: if given.is_empty() { 0 } else { samples },
            is_reordered: !given.is_sorted(),
            submodels: seen.into_iter().collect(),
        }
    }
}

impl fmt::Debug for User {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("User(..)")
    }
}
