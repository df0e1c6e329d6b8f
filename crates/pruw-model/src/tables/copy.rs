//! Matching the tensors of a user's copy of the model with those of the whole.
//!
//! A copy may have all submodels of a table, or just those that were read. Then `experts.0` in the
//! copy is the first of those, and has another path in the whole model.

use std::collections::HashSet;

use super::held::Held;
use super::owners::Keys;
use super::patterns::listed;
use super::schema::Schema;
use super::slot::Slot;
use super::table::{Kind, Table};
use crate::Error;

/// Where the tensors of a copy are in the whole model.
pub struct Located<'a> {
    /// The slot of each path of the copy. Those of submodels that it did not read are here too.
    pub slots: Vec<&'a Slot>,
    tables: Vec<BuiltModules<'a>>,
}

/// The submodels that a copy has built in one table of modules.
struct BuiltModules<'a> {
    table: &'a Table,
    keys: Keys<'a>,
    /// The submodel that each key stands for.
    submodels: Vec<usize>,
}

impl Schema {
    /// Locates the `paths` of a copy that holds `held`. `listed_total` is what its builder first gave
    /// to [`Held::among`], if it asked.
    pub fn locate<'a>(
        &'a self,
        paths: &'a [String],
        held: &Held,
        listed_total: Option<usize>,
    ) -> Result<Located<'a>, Error> {
        let of_modules =
            || self.all_tables.iter().enumerate().filter(|(_, table)| !table.keys.is_empty());
        // With several lists, there is no telling which one the total was for.
        let listed_total = if of_modules().count() == 1 { listed_total } else { None };
        let mut located = Located { slots: Vec::new(), tables: Vec::new() };
        for (index, table) in of_modules() {
            let mut keys = Keys::default();
            for path in paths {
                keys.number(&table.declared, path);
            }
            let built = keys.in_order.len();
            let submodels = match held.rows_in(index) {
                _ if built == table.submodels => (0..built).collect(),
                Some(read) if built == read.len() => read.to_vec(),
                read => {
                    let read = read.map_or(table.submodels, <[usize]>::len);
                    return Err(self.miscounted(table, built, read, listed_total));
                }
            };
            located.tables.push(BuiltModules { table, keys, submodels });
        }
        for path in paths {
            let whole = located.whole_path(path);
            let Some(slot) = self.slot(&whole) else {
                return Err(Error::users_copy(format!(
                    "a user's model has `{path}`, but the whole model has no `{whole}`"
                )));
            };
            located.slots.push(slot);
        }
        self.check_groups_are_whole(&located)?;
        Ok(located)
    }

    /// What a pattern that was meant to make groups needs to hear.
    pub fn grouping_hint(&self) -> &'static str {
        for table in &self.all_tables {
            if let Kind::Modules(patterns) = &table.declared.kind
                && (patterns.len() > 1 || patterns.iter().any(|one| one.matches('*').count() > 1))
            {
                return "; for submodels that span several modules, use `Partition::groups`";
            }
        }
        ""
    }

    fn miscounted(
        &self,
        table: &Table,
        built: usize,
        read: usize,
        listed_total: Option<usize>,
    ) -> Error {
        let hint = self.grouping_hint();
        let keys: Vec<&str> = table.keys.iter().map(String::as_str).collect();
        let made = format!("{} submodels: {}", keys.len(), listed(&keys, 3));
        Error::users_copy(match listed_total {
            Some(total) if total != keys.len() => {
                format!("the model is built for {total}, but the patterns make {made}{hint}")
            }
            _ => format!(
                "a user's model has {built} submodels, but it read {read}: build them from `held.among(..)`"
            ),
        })
    }

    /// A list that is built otherwise than the rest would put its modules in the wrong groups.
    fn check_groups_are_whole(&self, located: &Located) -> Result<(), Error> {
        for BuiltModules { table, submodels, .. } in &located.tables {
            if !matches!(table.declared.kind, Kind::Groups(_)) {
                continue;
            }
            let present: HashSet<&str> = located.slots.iter().map(|slot| &slot.path[..]).collect();
            for &slot in submodels.iter().flat_map(|&group| &table.slots_of[group]) {
                let path = &self.slots()[slot].path;
                if !present.contains(&path[..]) {
                    return Err(Error::users_copy(format!(
                        "a user's model lacks `{path}`: build every list of a group in the same way"
                    )));
                }
            }
        }
        Ok(())
    }
}

impl Located<'_> {
    /// What the whole model calls the copy's `path`.
    pub fn whole_path(&self, path: &str) -> String {
        let mut whole = path.to_owned();
        for BuiltModules { table, keys, submodels } in &self.tables {
            if let Some(key) = table.declared.key(path)
                && let Some(&number) = keys.numbers.get(&path[key.clone()])
            {
                whole.replace_range(key, &table.keys[submodels[number]]);
                break;
            }
        }
        whole
    }
}
