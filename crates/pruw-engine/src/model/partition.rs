//! Declaring submodels by parameter path.

use std::ops::Range;

/// Marks the name that says which group a module is in.
pub(super) const GROUP: &str = "{}";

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
/// let experts = Partition::groups(&["layers.*.experts.{}"]).shared("layers.*.attention");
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
    Groups(Vec<String>),
    Slices { tensors: Vec<(String, usize)>, block: usize },
}

impl Partition {
    /// One submodel for each module that a pattern matches, in the model's own order. They may
    /// differ in size. The empty pattern makes the whole model one submodel, which is FedAvg.
    ///
    /// `layers.*.experts.*` makes one for each layer *and* expert. For one per expert, see
    /// [`Partition::groups`].
    pub fn modules(patterns: &[&str]) -> Self {
        Self::of(Kind::Modules(patterns.iter().map(|&pattern| pattern.into()).collect()))
    }

    /// One submodel for each name that `{}` stands for, across all modules that the patterns match.
    /// With `layers.*.experts.{}`, submodel i is expert i of every layer. With `query_{}` and
    /// `value_{}`, there is one for each ending.
    pub fn groups(patterns: &[&str]) -> Self {
        Self::of(Kind::Groups(patterns.iter().map(|&pattern| pattern.into()).collect()))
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

    /// The stretch of `path` that says which submodel of modules it is in.
    pub(super) fn key(&self, path: &str) -> Option<Range<usize>> {
        match &self.kind {
            Kind::Modules(patterns) => {
                patterns.iter().find_map(|pattern| Some(0..matched(pattern, path)?.len()))
            }
            Kind::Groups(patterns) => patterns.iter().find_map(|pattern| group_in(pattern, path)),
            Kind::Slices { .. } => None,
        }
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

/// The stretch of `path` that the mark in `pattern` stands for.
fn group_in(pattern: &str, path: &str) -> Option<Range<usize>> {
    matched(pattern, path)?;
    let mut start = 0;
    for (wanted, name) in pattern.split('.').zip(path.split('.')) {
        if let Some((before, after)) = wanted.split_once(GROUP) {
            return Some(start + before.len()..start + name.len() - after.len());
        }
        start += name.len() + 1;
    }
    None
}

fn name_matches(pattern: &str, name: &str) -> bool {
    if let Some((before, after)) = pattern.split_once(GROUP) {
        return name.strip_prefix(before).is_some_and(|rest| rest.ends_with(after));
    }
    let Some((before, after)) = pattern.split_once('*') else { return pattern == name };
    let Some(rest) = name.strip_prefix(before) else { return false };
    (0..=rest.len()).filter_map(|skip| rest.get(skip..)).any(|tail| name_matches(after, tail))
}
