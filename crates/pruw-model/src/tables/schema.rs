//! A partition applied to a model: its tables, and where each tensor lies in them.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use pruw_plan::ModelPart;

use super::hasher::Hasher;
use super::held::{Held, HeldRows};
use super::owners::{Entry, Owner, Place, Use, assign};
use super::partition::Partition;
use super::patterns::{listed, matched, quoted};
use super::rows::Rows;
use super::slot::Slot;
use super::table::{Kind, Table};
use crate::{Error, PartitionError, UserError};

const MODULES_SHOWN: usize = 3;

/// Where each tensor of a model lies in the rows, and the values of those that are frozen.
pub struct Schema {
    /// The last is the shared one. It is here even if it has only frozen values, or none.
    pub(super) all_tables: Vec<Table>,
    slots: Vec<Slot>,
    pub(crate) frozen_rows: Rows,
    by_path: HashMap<String, usize>,
}

impl Schema {
    /// Applies `partition` to a whole model, and gives the model's first rows too.
    pub fn new(partition: Partition, entries: Vec<Entry>) -> Result<(Self, Rows), Error> {
        let declared = partition.into_tables()?;
        let (owners, all_tables) = assign(declared, &entries)?;
        let mut schema = Self {
            all_tables,
            slots: Vec::new(),
            frozen_rows: Rows::default(),
            by_path: HashMap::new(),
        };
        let first_values = schema.lay_out(entries, owners);
        for table in schema.submodel_tables() {
            if table.trained_len == 0 {
                return Err(
                    PartitionError::NothingToTrain { in_table: schema.in_table(table) }.into()
                );
            }
            table.check_names()?;
        }

        let mut trained = schema.zeroed_rows(false);
        let mut frozen = schema.zeroed_rows(true);
        for (slot, values) in schema.slots.iter().zip(first_values) {
            if values.iter().any(|value| !value.is_finite()) {
                return Err(Error::Weights(format!("`{}` starts with NaN or infinity", slot.path)));
            }
            let rows = if slot.is_frozen() { &mut frozen } else { &mut trained };
            schema.scatter(slot, &Held::ALL, &values, rows);
        }
        schema.frozen_rows = frozen;
        Ok((schema, trained))
    }

    /// Whether its tables have as many values as these.
    pub fn has_sizes_of(&self, tables: &[Vec<f32>]) -> bool {
        self.parts()
            .iter()
            .map(|part| part.shape.submodels * part.shape.len)
            .eq(tables.iter().map(Vec::len))
    }

    /// A schema that has these `slots` already, and nothing frozen.
    pub(super) fn of_slots(all_tables: Vec<Table>, slots: Vec<Slot>) -> Self {
        let by_path = slots.iter().enumerate().map(|(at, slot)| (slot.path.clone(), at)).collect();
        Self { all_tables, slots, frozen_rows: Rows::default(), by_path }
    }

    /// A hash of the tensors' paths and shapes, the partition's sizes and the frozen values.
    pub fn fingerprint(&self) -> String {
        let mut hasher = Hasher::default();
        for slot in self.slots() {
            hasher.add(&slot.path, &slot.shape, &[]);
        }
        for ModelPart { shape, visits } in self.parts() {
            hasher.add("part", &[shape.submodels, shape.len, visits], &[]);
        }
        for table in self.tables() {
            table.hash_names(&mut hasher);
        }
        hasher.add("frozen submodels", &[], &self.frozen_rows.submodels);
        hasher.add("frozen shared", &[], &self.frozen_rows.shared);
        hasher.finish()
    }

    /// Takes these `values` for the frozen tensors of their paths, where they fit.
    pub fn adopt_frozen(&mut self, values: &BTreeMap<String, Vec<f32>>) {
        let mut frozen = std::mem::take(&mut self.frozen_rows);
        for slot in self.slots.iter().filter(|slot| slot.is_frozen()) {
            if let Some(values) = values
                .get(&slot.path)
                .filter(|values| values.len() == slot.shape.iter().product::<usize>())
            {
                self.scatter(slot, &Held::ALL, values, &mut frozen);
            }
        }
        self.frozen_rows = frozen;
    }

    /// Gives each tensor a slot after the others of its row, and hands back the tensors' values.
    fn lay_out(&mut self, entries: Vec<Entry>, owners: Vec<Owner>) -> Vec<Vec<f32>> {
        // Sliced tensors fill all rows alike, so they are counted as if in row 0.
        let mut row_ends: HashMap<(usize, usize, bool), usize> = HashMap::new();
        let mut all_values = Vec::new();
        for (Entry { path, shape, values, usage, .. }, owner) in entries.into_iter().zip(owners) {
            let table = &mut self.all_tables[owner.table];
            let size: usize = shape.iter().product();
            let (row, len) = match owner.place {
                Place::Row(row) => (row, size),
                Place::Sliced { axis } => (0, size / shape[axis] * table.block().min(shape[axis])),
            };
            let is_frozen = usage == Use::Frozen;
            let end = row_ends.entry((owner.table, row, is_frozen)).or_default();
            let offset = *end;
            *end += len;
            let row_len = if is_frozen { &mut table.frozen_len } else { &mut table.trained_len };
            *row_len = (*row_len).max(*end);

            if let Some(slots) = table.slots_of.get_mut(row) {
                slots.push(self.slots.len());
            }
            self.by_path.insert(path.clone(), self.slots.len());
            self.slots.push(Slot { path, shape, usage, owner, offset });
            all_values.push(values);
        }
        all_values
    }

    /// The tables that are stored and trained. The shared one comes last, if there is one.
    pub fn tables(&self) -> &[Table] {
        match self.shared_table().trained_len {
            0 => self.submodel_tables(),
            _ => &self.all_tables,
        }
    }

    /// The tables in which a user chooses its rows, which is all but the shared one.
    pub fn submodel_tables(&self) -> &[Table] {
        &self.all_tables[..self.all_tables.len() - 1]
    }

    /// The table that every user trains. It may be empty.
    pub fn shared_table(&self) -> &Table {
        &self.all_tables[self.all_tables.len() - 1]
    }

    /// The number of the table that a user calls `name`.
    pub(crate) fn table_number(&self, name: &str) -> Result<usize, UserError> {
        let found = self.submodel_tables().iter().position(|table| table.name() == name);
        found.ok_or_else(|| UserError::UnknownTable {
            name: name.into(),
            tables: self.table_names(),
        })
    }

    /// The number of the table that a user means if it names none.
    pub(crate) fn only_table(&self) -> Result<usize, UserError> {
        if self.submodel_tables().len() > 1 {
            return Err(UserError::NoTable { tables: self.table_names() });
        }
        Ok(0)
    }

    fn table_names(&self) -> String {
        quoted(self.submodel_tables().iter().map(Table::name))
    }

    /// The words that say in a message which `table` is meant. An unnamed one needs none.
    pub(crate) fn in_table(&self, table: &Table) -> String {
        if table.declared.is_named {
            format!(" in the table `{}`", table.name())
        } else {
            String::new()
        }
    }

    /// The size and visits of each of [`Schema::tables`], for planning.
    pub fn parts(&self) -> Vec<ModelPart> {
        self.tables().iter().map(Table::part).collect()
    }

    /// The number of submodels in the first table.
    pub fn submodels(&self) -> usize {
        self.all_tables[0].submodels()
    }

    /// The most submodels of the first table that a user trains in a round.
    pub fn visits(&self) -> usize {
        self.all_tables[0].visits()
    }

    /// What the partition calls `submodel` of the first table.
    pub fn name(&self, submodel: usize) -> String {
        self.all_tables[0].name_of(submodel)
    }

    /// All tensors, in the model's order.
    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    /// The slot at `path` in the whole model.
    pub fn slot(&self, path: &str) -> Option<&Slot> {
        self.by_path.get(path).map(|&index| &self.slots[index])
    }

    /// What a copy holds that has these `submodels` of the first table. They must ascend.
    pub fn held(&self, submodels: &[usize]) -> Held {
        Held::only(self.submodel_tables().iter().enumerate().map(|(index, table)| {
            let rows = if index == 0 { submodels } else { &[] };
            HeldRows::new(table, rows, BTreeMap::new())
        }))
    }

    /// The size of table number `index` and what makes up its first submodel, for a message.
    fn describe(&self, index: usize) -> String {
        let table = &self.all_tables[index];
        let first = match &table.declared.kind {
            Kind::Modules(patterns) | Kind::Groups(patterns) => {
                let paths = table.slots_of[0].iter().map(|&slot| &self.slots[slot].path);
                let module_of = |path| patterns.iter().find_map(|pattern| matched(pattern, path));
                let mut modules: Vec<&str> = paths.filter_map(|path| module_of(path)).collect();
                modules.dedup();
                if modules == [""] {
                    "the whole model".into()
                } else {
                    listed(&modules, MODULES_SHOWN)
                }
            }
            Kind::Slices { .. } | Kind::Shared(_) => {
                let sliced = self.slots.iter().filter(|slot| slot.owner.table == index);
                let paths: Vec<&str> = sliced.map(|slot| &slot.path[..]).collect();
                format!("a block of {} in {}", table.block(), listed(&paths, MODULES_SHOWN))
            }
        };
        let Table { submodels, trained_len, .. } = table;
        let plural = if *submodels == 1 { "" } else { "s" };
        let place = self.in_table(table);
        format!(
            "{submodels} submodel{plural} of {trained_len} parameters{place} (the first is {first})"
        )
    }
}

/// What the partition came to, as in "4 submodels of 650 parameters (the first is `heads.0`)".
impl fmt::Display for Schema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut phrases = Vec::new();
        for index in 0..self.submodel_tables().len() {
            phrases.push(self.describe(index));
        }
        let frozen = self.slots.iter().filter(|slot| slot.is_frozen());
        let frozen = frozen.map(|slot| slot.shape.iter().product::<usize>()).sum();
        for (count, what) in [(self.shared_table().trained_len, "shared"), (frozen, "frozen")] {
            if count > 0 {
                phrases.push(format!("{count} {what}"));
            }
        }
        f.write_str(&phrases.join(", "))
    }
}
