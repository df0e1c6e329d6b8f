//! A schema without any value, as a card stores it, and the way back from that.

use serde::{Deserialize, Serialize};

use super::owners::{Owner, Place, Use};
use super::schema::Schema;
use super::slot::Slot;
use super::table::{Declared, Kind, Table};
use crate::CardError;

/// The tables, and where each tensor that travels lies in them. The shared table is always last.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Outline {
    tables: Vec<TableOutline>,
    pub(crate) tensors: Vec<TensorOutline>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct TableOutline {
    name: String,
    submodels: usize,
    submodel_len: usize,
    visits: usize,
    /// The slices in one submodel.
    block: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    names: Option<Vec<String>>,
    /// What stands for each submodel in a tensor's name, if submodels are made of modules.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    modules: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TensorOutline {
    name: String,
    shape: Vec<usize>,
    table: usize,
    #[serde(flatten)]
    place: Place,
    offset: usize,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_statistic: bool,
}

impl Outline {
    /// `names_in` gives the names of a table's submodels, if they have any.
    pub(crate) fn of(schema: &Schema, names_in: impl Fn(usize) -> Option<Vec<String>>) -> Self {
        let mut tables = Vec::new();
        for (index, table) in schema.all_tables.iter().enumerate() {
            tables.push(TableOutline {
                name: table.name().into(),
                submodels: table.submodels,
                submodel_len: table.trained_len,
                visits: table.visits(),
                block: table.block(),
                names: if table.is_shared() { None } else { names_in(index) },
                modules: table.keys.clone(),
            });
        }
        let mut tensors = Vec::new();
        for slot in schema.slots().iter().filter(|slot| !slot.is_frozen()) {
            tensors.push(TensorOutline {
                name: slot.path.clone(),
                shape: slot.shape.clone(),
                table: slot.owner.table,
                place: slot.owner.place,
                offset: slot.offset,
                is_statistic: slot.is_statistic(),
            });
        }
        Self { tables, tensors }
    }

    /// Gives the rows of a `table` these `names`.
    pub(crate) fn rename(&mut self, table: usize, names: Vec<String>) {
        self.tables[table].names = Some(names);
    }

    /// The schema that it outlines. It comes from a file, so an error says what does not add up.
    pub(crate) fn schema(&self) -> Result<Schema, CardError> {
        let [submodel_tables @ .., shared] = &self.tables[..] else {
            return Err(CardError::Damaged("it has no tables"));
        };
        if submodel_tables.is_empty() || shared.submodels != 1 {
            return Err(CardError::Damaged("its tables do not end with the shared one"));
        }
        let mut tables = Vec::new();
        for table in submodel_tables {
            tables.push(table.table(Kind::Slices { tensors: Vec::new(), block: table.block })?);
        }
        tables.push(shared.table(Kind::Shared(Vec::new()))?);

        let mut slots = Vec::new();
        for TensorOutline { name, shape, table, place, offset, is_statistic } in
            self.tensors.clone()
        {
            let usage = if is_statistic { Use::Statistic } else { Use::Learned };
            let slot = Slot { path: name, shape, usage, owner: Owner { table, place }, offset };
            if !tables.get(table).is_some_and(|table| fits(&slot, table)) {
                return Err(CardError::Tensor(slot.path));
            }
            slots.push(slot);
        }
        Ok(Schema::of_slots(tables, slots))
    }
}

impl TableOutline {
    fn table(&self, kind: Kind) -> Result<Table, CardError> {
        let is_shared = matches!(kind, Kind::Shared(_));
        let size = self.submodels.checked_mul(self.submodel_len);
        let has_size = size.is_some_and(|size| size > 0 || is_shared);
        if !has_size || self.visits == 0 || self.block == 0 {
            return Err(CardError::TableSize(self.name.clone()));
        }
        let mut declared = Declared::new(&self.name, kind);
        declared.visits = self.visits;
        declared.names.clone_from(&self.names);
        Ok(Table {
            declared,
            submodels: self.submodels,
            trained_len: self.submodel_len,
            frozen_len: 0,
            keys: self.modules.clone(),
            slots_of: Vec::new(),
        })
    }
}

/// Whether all of `slot` lies within the rows of `table`.
fn fits(slot: &Slot, table: &Table) -> bool {
    // Sides of zero count as one here, so that no part of the shape can overflow.
    let size = slot.shape.iter().try_fold(1usize, |size, &side| size.checked_mul(side.max(1)));
    if size.is_none() {
        return false;
    }
    let size: usize = slot.shape.iter().product();
    let len = match slot.owner.place {
        Place::Row(row) if row < table.submodels => size,
        Place::Sliced { axis } => match slot.shape.get(axis) {
            Some(&side)
                if side.div_ceil(table.block()) == table.submodels && !table.is_shared() =>
            {
                size / side * table.block().min(side)
            }
            _ => return false,
        },
        Place::Row(_) => return false,
    };
    slot.offset.checked_add(len).is_some_and(|end| end <= table.trained_len)
}
