//! Declaring submodels by parameter path.

use std::collections::HashSet;

use super::table::{Declared, Kind};
use crate::PartitionError;

/// Each table takes two of the 256 that a database can store: one for its tally, too.
const MAX_TABLES: usize = 127;
const SHARED_NAME: &str = "shared";

/// Which parameters make which submodel.
///
/// A path joins field names and list positions with dots: `experts.2.hidden.weight`. A pattern
/// matches a path's beginning, and `*` in it stands for any characters but a dot. Every trained
/// parameter must be in exactly one submodel or in the shared part. Frozen ones never travel.
///
/// ```
/// use pruw_model::tables::Partition;
///
/// let heads = Partition::modules(&["heads.*"]).shared("trunk");
/// let experts = Partition::groups(&["layers.*.experts.{}"]).shared("layers.*.attention");
/// let rows = Partition::slices(&[("items.weight", 0), ("bias", 0)], 128).visits(4);
/// let recommender = Partition::tables([
///     ("items", Partition::slices(&[("item.weight", 0), ("bias.weight", 0)], 1).visits(20)),
///     ("years", Partition::slices(&[("year.weight", 0)], 1).visits(5)),
/// ])
/// .shared("net");
/// ```
#[derive(Clone, Debug)]
pub struct Partition {
    tables: Vec<Declared>,
    shared: Vec<String>,
    /// What was wrong with the calls that made it. It is reported when it is applied to a model.
    mistake: Option<PartitionError>,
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

    /// A model of several named tables, each made as above and with its own visits. A user's submodels
    /// in one say nothing about those in another, and each is averaged by itself. What any of them
    /// calls shared is shared by the whole model.
    pub fn tables<'a>(tables: impl IntoIterator<Item = (&'a str, Partition)>) -> Self {
        let mut whole = Self { tables: Vec::new(), shared: Vec::new(), mistake: None };
        for (name, part) in tables {
            whole.shared.extend(part.shared);
            whole.mistake = whole.mistake.or(part.mistake);
            if part.tables.len() != 1 {
                whole.note_mistake(PartitionError::NestedTables(name.into()));
            }
            for table in part.tables {
                whole.tables.push(Declared { name: name.into(), is_named: true, ..table });
            }
        }
        whole
    }

    /// Adds the parameters under `pattern` to the part that every user trains.
    pub fn shared(mut self, pattern: &str) -> Self {
        self.shared.push(pattern.into());
        self
    }

    /// Lets a user train up to this many submodels a round, instead of one. In private mode every
    /// user makes exactly this many visits, so that the number it needs stays hidden.
    pub fn visits(mut self, visits: usize) -> Self {
        if let Some(table) = self.only_table("visits") {
            table.visits = visits;
        }
        self
    }

    /// Names the submodels, in the order of their numbers, so that users can ask for them
    /// [by name](crate::User::named) and reports can show them. Modules and groups have their paths
    /// as names already.
    pub fn names(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        if let Some(table) = self.only_table("names") {
            table.names = Some(names.into_iter().map(Into::into).collect());
        }
        self
    }

    /// Lets the table have more rows than [names](Partition::names). While a run serves devices, the task's
    /// `new_names` take those rows, and devices get them with the card.
    pub fn spare_rows(mut self) -> Self {
        if let Some(table) = self.only_table("spare_rows") {
            table.has_spare_rows = true;
            table.names.get_or_insert_default();
        }
        self
    }

    fn of(kind: Kind) -> Self {
        Self { tables: vec![Declared::new("submodels", kind)], shared: Vec::new(), mistake: None }
    }

    /// The table that a call of `method` is about. With several tables that call is a mistake.
    fn only_table(&mut self, method: &'static str) -> Option<&mut Declared> {
        if self.tables.len() > 1 {
            self.note_mistake(PartitionError::ForOneTable(method));
            return None;
        }
        self.tables.first_mut()
    }

    fn note_mistake(&mut self, mistake: PartitionError) {
        self.mistake.get_or_insert(mistake);
    }

    /// All tables, with the shared one last.
    pub(super) fn into_tables(mut self) -> Result<Vec<Declared>, PartitionError> {
        if let Some(mistake) = self.mistake {
            return Err(mistake);
        }
        let count = self.tables.len();
        if !(1..=MAX_TABLES).contains(&count) {
            return Err(PartitionError::TableCount { found: count, most: MAX_TABLES });
        }
        let mut seen = HashSet::new();
        for Declared { name, .. } in &self.tables {
            if name.trim().is_empty() {
                return Err(PartitionError::EmptyTableName);
            }
            if name == SHARED_NAME {
                return Err(PartitionError::ReservedTableName);
            }
            if !seen.insert(name) {
                return Err(PartitionError::SameTableName(name.clone()));
            }
        }
        self.tables.push(Declared::new(SHARED_NAME, Kind::Shared(self.shared)));
        Ok(self.tables)
    }
}
