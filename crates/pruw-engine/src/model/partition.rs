//! Declaring submodels by parameter path.

use super::table::{Declared, Kind};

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
    tables: Vec<Declared>,
    shared: Vec<String>,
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
    /// A user's tensors hold only its blocks: [`Held::slice`](super::Held::slice) says where a slice went.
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
    pub fn visits(mut self, visits: usize) -> Self {
        self.tables[0].visits = visits;
        self
    }

    fn of(kind: Kind) -> Self {
        let table = Declared { name: "submodels".into(), kind, visits: 1 };
        Self { tables: vec![table], shared: Vec::new() }
    }

    /// All tables, with the shared one last.
    pub(super) fn into_tables(mut self) -> Vec<Declared> {
        let kind = Kind::Shared(self.shared);
        self.tables.push(Declared { name: "shared".into(), kind, visits: 1 });
        self.tables
    }
}
