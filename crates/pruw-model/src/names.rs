//! The names of submodels, and finding a submodel by its name.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use crate::tables::{Table, listed};
use crate::{Learner, UserError};

const NAMES_SHOWN: usize = 10;

/// What the task calls `submodel` of table number `table`. A block of slices has no name, unless it
/// was given one.
pub fn submodel_name(learner: &dyn Learner, table: usize, submodel: usize) -> Option<String> {
    let schema = learner.schema();
    // A task's own `submodel_name` speaks of the first table.
    if table == 0 {
        let own_name = learner.submodel_name(submodel);
        if own_name != schema.name(submodel) {
            return Some(own_name);
        }
    }
    schema.tables()[table].given_name(submodel).map(String::from)
}

#[derive(Clone, Copy)]
enum Meaning {
    One(usize),
    Several,
}

/// All names of one table's submodels.
pub struct SubmodelNames {
    table: String,
    full_names: HashMap<String, Meaning>,
    /// The last part of each module's path is a name too, unless a full name has taken it.
    short_names: HashMap<String, Meaning>,
    /// The first names, as text for an error.
    examples: String,
}

impl SubmodelNames {
    /// Collects the names in table number `index`.
    pub fn of(learner: &dyn Learner, index: usize) -> Self {
        let table = &learner.schema().tables()[index];
        Self::collect(table, |submodel| submodel_name(learner, index, submodel))
    }

    /// Collects the names that a `table` has without its task.
    pub(crate) fn of_table(table: &Table) -> Self {
        Self::collect(table, |submodel| table.given_name(submodel).map(String::from))
    }

    fn collect(table: &Table, name_of: impl Fn(usize) -> Option<String>) -> Self {
        let mut full_names = HashMap::new();
        let mut short_names = HashMap::new();
        let mut in_order = Vec::new();
        for submodel in 0..table.submodels() {
            if let Some(name) = name_of(submodel) {
                add_name(&mut full_names, &name, submodel);
                in_order.push(name);
            }
            if let Some(name) = table.given_name(submodel) {
                add_name(&mut full_names, name, submodel);
            }
            if let Some(path) = table.key_of(submodel) {
                add_name(&mut short_names, path, submodel);
                if let Some((_, last_part)) = path.rsplit_once('.') {
                    add_name(&mut short_names, last_part, submodel);
                }
            }
        }

        let examples = listed(&in_order, NAMES_SHOWN);
        Self { table: table.name().into(), full_names, short_names, examples }
    }

    /// Finds the submodel of this `name`.
    pub fn number(&self, name: &str) -> Result<usize, UserError> {
        let meaning = self.full_names.get(name).or(self.short_names.get(name));
        if let Some(&Meaning::One(submodel)) = meaning {
            return Ok(submodel);
        }
        let [name, table, names] = [name, &self.table, &self.examples].map(String::from);
        Err(match meaning {
            Some(_) => UserError::AmbiguousName { name, table, names },
            None if names.is_empty() => UserError::NoNames { name, table },
            None => UserError::UnknownName { name, table, names },
        })
    }
}

fn add_name(names: &mut HashMap<String, Meaning>, name: &str, submodel: usize) {
    match names.entry(name.into()) {
        Entry::Vacant(place) => {
            place.insert(Meaning::One(submodel));
        }
        Entry::Occupied(mut place) => {
            if !matches!(*place.get(), Meaning::One(other) if other == submodel) {
                place.insert(Meaning::Several);
            }
        }
    }
}
