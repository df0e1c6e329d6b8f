//! Declaring submodels by parameter path.

use std::fmt;

/// Which parameters make which submodel.
///
/// A path joins field names and list positions with dots: `experts.2.hidden.weight`. A pattern
/// matches a path's beginning, and `*` in it stands for any characters but a dot. Every trained
/// parameter must be in exactly one submodel or in the shared part. Frozen ones never travel.
///
/// ```
/// use pruw_engine::model::Partition;
///
/// let heads = Partition::modules(&["heads.*"]).shared("trunk");
/// let rows = Partition::slices(&[("items.weight", 0), ("bias", 0)], 128).visits(4);
/// ```
#[derive(Clone, Debug)]
pub struct Partition {
    pub(super) kind: Kind,
    pub(super) shared: Vec<String>,
    pub(crate) visits: usize,
}

#[derive(Clone, Debug)]
pub(super) enum Kind {
    Modules(Vec<String>),
    Slices { tensors: Vec<(String, usize)>, block: usize },
}

impl Partition {
    /// One submodel for each module that a pattern matches, in the model's own order. They may
    /// differ in size. The empty pattern makes the whole model one submodel, which is FedAvg.
    pub fn modules(patterns: &[&str]) -> Self {
        Self::of(Kind::Modules(patterns.iter().map(|&pattern| pattern.into()).collect()))
    }

    /// Cuts each (pattern, axis) into blocks of `block` slices; submodel m is block m of them all.
    /// A user's tensors hold only its blocks: [`Held::slice`] says where a slice went.
    pub fn slices(tensors: &[(&str, usize)], block: usize) -> Self {
        let tensors = tensors.iter().map(|&(pattern, axis)| (pattern.into(), axis)).collect();
        Self::of(Kind::Slices { tensors, block })
    }

    /// Adds the parameters under `pattern` to the part that every user trains.
    pub fn shared(mut self, pattern: &str) -> Self {
        self.shared.push(pattern.into());
        self
    }

    /// Lets a user train up to this many submodels a round, instead of one. In private mode every
    /// user makes exactly this many visits, so that the number it needs stays hidden.
    pub fn visits(self, visits: usize) -> Self {
        Self { visits, ..self }
    }

    fn of(kind: Kind) -> Self {
        Self { kind, shared: Vec::new(), visits: 1 }
    }
}

/// The beginning of `path` that `pattern` matches.
pub(super) fn matched<'a>(pattern: &str, path: &'a str) -> Option<&'a str> {
    let (mut names, mut end) = (path.split('.'), 0);
    for wanted in pattern.split('.').filter(|_| !pattern.is_empty()) {
        end += names.next().filter(|name| name_matches(wanted, name))?.len() + 1;
    }
    Some(&path[..end.saturating_sub(1)])
}

fn name_matches(pattern: &str, name: &str) -> bool {
    let Some((before, after)) = pattern.split_once('*') else { return pattern == name };
    let Some(rest) = name.strip_prefix(before) else { return false };
    (0..=rest.len()).filter_map(|skip| rest.get(skip..)).any(|tail| name_matches(after, tail))
}

/// The submodels in one copy of the model: all of them, or those that a user read.
/// `Debug` does not show which.
#[derive(Clone)]
pub struct Held {
    /// Ascending; `None` for all.
    pub(super) only: Option<Vec<usize>>,
    pub(super) block: usize,
}

impl Held {
    /// Every submodel.
    pub const ALL: Self = Self { only: None, block: 1 };

    /// The submodels held, ascending, in a model that has `total`. Build a list of child modules
    /// from this, and a user's model has only its own.
    pub fn among(&self, total: usize) -> impl Iterator<Item = usize> {
        let all = 0..if self.only.is_some() { 0 } else { total };
        all.chain(self.only.iter().flatten().copied())
    }

    /// Where `submodel` is in a list built from [`Held::among`].
    pub fn position(&self, submodel: usize) -> Option<usize> {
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
