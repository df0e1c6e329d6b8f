//! Which submodels a copy of the model has.

use std::fmt;
use std::sync::Arc;

/// Follows what a model's builder and its training ask of a [`Held`].
pub trait Watcher: Send + Sync {
    /// A list of submodels out of `total` begins. The result comes back with each of its steps.
    fn list_begins(&self, total: usize) -> u64;
    /// That list has come to `submodel`, or to its end.
    fn list_steps(&self, list: u64, submodel: Option<usize>);
    /// A submodel's position is asked for.
    fn locates(&self);
}

/// `held`, with a `watcher` that hears all that it is asked.
pub fn watched(held: Held, watcher: Arc<dyn Watcher>) -> Held {
    Held { watcher: Some(watcher), ..held }
}

/// The submodels in one copy of the model: all of them, or those that a user read.
/// `Debug` does not show which.
#[derive(Clone)]
pub struct Held {
    /// Ascending; `None` for all.
    pub(super) only: Option<Vec<usize>>,
    pub(super) block: usize,
    pub(super) watcher: Option<Arc<dyn Watcher>>,
}

impl Held {
    /// Every submodel.
    pub const ALL: Self = Self { only: None, block: 1, watcher: None };

    /// The submodels held, ascending, in a model that has `total`. Build a list of child modules
    /// from this, and a user's model has only its own.
    pub fn among(&self, total: usize) -> impl Iterator<Item = usize> {
        let all = 0..if self.only.is_some() { 0 } else { total };
        let list = self.watcher.as_ref().map(|watcher| (watcher, watcher.list_begins(total)));
        let steps = all.chain(self.only.iter().flatten().copied()).map(Some).chain([None]);
        steps.filter_map(move |step| {
            if let Some((watcher, list)) = list {
                watcher.list_steps(list, step);
            }
            step
        })
    }

    /// Where `submodel` is in a list built from [`Held::among`]. That list ascends, whatever order
    /// the user named its submodels in.
    pub fn position(&self, submodel: usize) -> Option<usize> {
        if let Some(watcher) = &self.watcher {
            watcher.locates();
        }
        self.only.as_ref().map_or(Some(submodel), |only| only.binary_search(&submodel).ok())
    }

    /// Where slice `index` of a sliced tensor, such as an embedding's row, is in this copy.
    pub fn slice(&self, index: usize) -> Option<usize> {
        Some(self.position(index / self.block)? * self.block + index % self.block)
    }
}

impl fmt::Debug for Held {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Held(..)")
    }
}
