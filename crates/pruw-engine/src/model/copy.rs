//! Matching the tensors of a user's copy of the model with those of the whole.
//!
//! A copy may have all submodels, or just those that were read. Then `experts.0` in the copy is
//! the first of those, and has another path in the whole model.

use std::collections::HashSet;

use super::owners::{Keys, listed};
use super::partition::Kind;
use super::{Anatomy, Held, Slot};
use crate::Error;

/// Where the tensors of a copy are in the whole model.
pub struct Located<'a> {
    /// For each path of the copy. Those of submodels that it did not read are here too.
    pub slots: Vec<&'a Slot>,
    anatomy: &'a Anatomy,
    keys: Keys<'a>,
    /// The submodel that each key stands for.
    submodels: Vec<usize>,
}

impl Anatomy {
    /// Locates the `paths` of a copy that holds `held`. `listed_total` is what its builder gave to
    /// [`Held::among`], if it asked.
    pub fn locate<'a>(
        &'a self,
        paths: &'a [String],
        held: &Held,
        listed_total: Option<usize>,
    ) -> Result<Located<'a>, Error> {
        let mut keys = Keys::default();
        for path in paths {
            keys.number(&self.partition, path);
        }
        let built = keys.in_order.len();
        let read: Vec<usize> = held.among(self.keys.len()).collect();
        let submodels = if built == self.keys.len() {
            (0..built).collect()
        } else if built == read.len() {
            read.clone()
        } else {
            return Err(self.miscounted(built, read.len(), listed_total));
        };
        let mut located = Located { slots: Vec::new(), anatomy: self, keys, submodels };
        for path in paths {
            let whole = located.whole_path(path);
            let Some(slot) = self.slot(&whole) else {
                return Err(Error::Partition(format!(
                    "a user's model has `{path}`, but the whole model has no `{whole}`"
                )));
            };
            located.slots.push(slot);
        }
        if matches!(self.partition.kind, Kind::Groups(_)) {
            self.check_groups_are_whole(&located.slots, &read)?;
        }
        Ok(located)
    }

    /// What a pattern that was meant to make groups needs to hear.
    pub fn grouping_hint(&self) -> &'static str {
        match &self.partition.kind {
            Kind::Modules(patterns)
                if patterns.len() > 1
                    || patterns.iter().any(|pattern| pattern.matches('*').count() > 1) =>
            {
                "; for submodels that span several modules, use `Partition::groups`"
            }
            _ => "",
        }
    }

    fn miscounted(&self, built: usize, read: usize, listed_total: Option<usize>) -> Error {
        let hint = self.grouping_hint();
        let keys: Vec<&str> = self.keys.iter().map(String::as_str).collect();
        let made = format!("{} submodels: {}", keys.len(), listed(&keys, 3));
        Error::Partition(match listed_total {
            Some(total) if total != keys.len() => {
                format!("the model is built for {total}, but the patterns make {made}{hint}")
            }
            _ => format!(
                "a user's model has {built} submodels, but it read {read}: build them from `held.among(..)`"
            ),
        })
    }

    /// A list that is built otherwise than the rest would put its modules in the wrong groups.
    fn check_groups_are_whole(&self, slots: &[&Slot], read: &[usize]) -> Result<(), Error> {
        let present: HashSet<&str> = slots.iter().map(|slot| &slot.path[..]).collect();
        let is_whole_copy = slots.iter().any(|slot| !slot.is_among(read));
        let groups = if is_whole_copy { (0..self.keys.len()).collect() } else { read.to_vec() };
        let mut expected = groups
            .iter()
            .flat_map(|&group| &self.of_module[group])
            .map(|&index| &self.slots()[index]);
        match expected.find(|slot| !present.contains(&slot.path[..])) {
            None => Ok(()),
            Some(slot) => Err(Error::Partition(format!(
                "a user's model lacks `{}`: build every list of a group in the same way",
                slot.path
            ))),
        }
    }
}

impl Located<'_> {
    /// What the whole model calls the copy's `path`.
    pub fn whole_path(&self, path: &str) -> String {
        let mut whole = path.to_owned();
        if let Some(key) = self.anatomy.partition.key(path)
            && let Some(&number) = self.keys.numbers.get(&path[key.clone()])
        {
            whole.replace_range(key, &self.anatomy.keys[self.submodels[number]]);
        }
        whole
    }
}
