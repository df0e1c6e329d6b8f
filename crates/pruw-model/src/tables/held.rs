//! Which submodels a copy of the model has.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::patterns::quoted;
use super::table::Table;
use crate::panics::abandon_training;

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
///
/// In a model of several tables, say first which one is meant, as in `held.table("items").slice(7)`.
#[derive(Clone)]
pub struct Held {
    /// What it holds of each table but the shared one. A whole model has no such list.
    tables: Option<Arc<[HeldRows]>>,
    /// The table that [`Held::table`] chose.
    chosen: Option<usize>,
    watcher: Option<Arc<dyn Watcher>>,
}

/// What a copy holds of one table.
pub(crate) struct HeldRows {
    table: String,
    /// The submodels, ascending.
    rows: Arc<[usize]>,
    /// The submodel of each name that the user asked for.
    named: BTreeMap<String, usize>,
    /// The slices in one submodel.
    block: usize,
}

impl HeldRows {
    pub(crate) fn new(table: &Table, rows: &[usize], named: BTreeMap<String, usize>) -> Self {
        Self { table: table.name().into(), rows: rows.into(), named, block: table.block() }
    }
}

impl Held {
    /// Every submodel.
    pub const ALL: Self = Self { tables: None, chosen: None, watcher: None };

    pub(crate) fn only(tables: impl Iterator<Item = HeldRows>) -> Self {
        Self { tables: Some(tables.collect()), ..Self::ALL }
    }

    /// What is held of the table of this `name`. If there is no such table, the user's round ends
    /// with an error that says so.
    pub fn table(&self, name: &str) -> Self {
        let Some(tables) = &self.tables else { return self.clone() };
        let Some(index) = tables.iter().position(|held| held.table == name) else {
            let known = table_names(tables);
            abandon_training(format!(
                "asks `held` for the table `{name}`, but the model has {known}"
            ));
        };
        Self { chosen: Some(index), ..self.clone() }
    }

    /// The submodels held, ascending, in a model that has `total`. Build a list of child modules
    /// from this, and a user's model has only its own.
    pub fn among(&self, total: usize) -> impl Iterator<Item = usize> + use<> {
        let only = self.chosen().map(|table| table.rows.clone());
        let count = only.as_ref().map_or(total, |rows| rows.len());
        let list = self.watcher.clone().map(|watcher| (watcher.list_begins(total), watcher));
        // The watcher also hears of the list's end, which is the one step beyond its submodels.
        (0..=count).filter_map(move |position| {
            let submodel = match &only {
                Some(rows) => rows.get(position).copied(),
                None => (position < count).then_some(position),
            };
            if let Some((list, watcher)) = &list {
                watcher.list_steps(*list, submodel);
            }
            submodel
        })
    }

    /// Where `submodel` is in a list built from [`Held::among`]. That list ascends, whatever order
    /// the user named its submodels in.
    pub fn position(&self, submodel: usize) -> Option<usize> {
        if let Some(watcher) = &self.watcher {
            watcher.locates();
        }
        match self.chosen() {
            Some(table) => table.rows.binary_search(&submodel).ok(),
            None => Some(submodel),
        }
    }

    /// Where slice `index` of a sliced tensor, such as an embedding's row, is in this copy.
    pub fn slice(&self, index: usize) -> Option<usize> {
        let block = self.chosen().map_or(1, |table| table.block);
        Some(self.position(index / block)? * block + index % block)
    }

    /// Like [`Held::slice`], but a slice that the user did not read ends its round with an error that names it.
    pub fn place_of(&self, index: usize) -> usize {
        self.slice(index).unwrap_or_else(|| {
            abandon_training(format!("looks up the id {index}, which it did not read"))
        })
    }

    /// The number of the submodel that the user asked for by this `name`, if it did.
    pub fn number(&self, name: &str) -> Option<usize> {
        self.chosen()?.named.get(name).copied()
    }

    /// Each table's name, submodels and block, and the numbers of those that were asked for by name.
    #[doc(hidden)]
    #[allow(clippy::type_complexity, reason = "it is only passed on to Python")]
    pub fn tables(&self) -> Vec<(String, Vec<usize>, usize, BTreeMap<String, usize>)> {
        let tables = self.tables.iter().flat_map(|tables| tables.iter());
        tables
            .map(|held| (held.table.clone(), held.rows.to_vec(), held.block, held.named.clone()))
            .collect()
    }

    /// The table that the questions above are about, unless everything is held.
    fn chosen(&self) -> Option<&HeldRows> {
        let tables = self.tables.as_ref()?;
        if self.chosen.is_none() && tables.len() > 1 {
            abandon_training(format!(
                "asks `held` about its submodels, but the model has {}: say which with `held.table(..)`",
                table_names(tables)
            ));
        }
        Some(&tables[self.chosen.unwrap_or(0)])
    }

    /// The submodels held of table number `table`, unless that is all of them.
    pub(super) fn rows_in(&self, table: usize) -> Option<&[usize]> {
        Some(&self.tables.as_ref()?.get(table)?.rows)
    }

    pub(super) fn position_in(&self, table: usize, submodel: usize) -> Option<usize> {
        match self.rows_in(table) {
            Some(rows) => rows.binary_search(&submodel).ok(),
            None => Some(submodel),
        }
    }
}

fn table_names(tables: &[HeldRows]) -> String {
    quoted(tables.iter().map(|held| &held.table[..]))
}

impl fmt::Debug for Held {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Held(..)")
    }
}
