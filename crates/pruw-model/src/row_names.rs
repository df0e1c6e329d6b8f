//! The names of sliced tensors' rows, which go with an export so that a later model finds them.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use crate::{Learner, submodel_name};

/// One table with names, as `_row_names.py` has it too.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct RowNames {
    names: Vec<String>,
    block: usize,
    /// The axis of each tensor that the table slices, as a file has it.
    pub axes: BTreeMap<String, usize>,
    /// Whether a run may give it more names, which only its card knows.
    #[serde(skip)]
    pub may_grow: bool,
}

impl RowNames {
    /// The key of their JSON in a file's metadata.
    pub const KEY: &str = "pruw_row_names";

    /// Those of each sliced table of a `learner` that has names.
    pub fn of(learner: &dyn Learner) -> Vec<Self> {
        let schema = learner.schema();
        let mut tables = Vec::new();
        for (index, table) in schema.submodel_tables().iter().enumerate() {
            let mut axes = BTreeMap::new();
            for slot in schema.slots() {
                axes.extend(
                    slot.slicing()
                        .filter(|&(of, _)| of == index)
                        .map(|(_, axis)| (slot.path.clone(), axis)),
                );
            }
            let names: Vec<String> = (0..table.submodels())
                .map_while(|row| submodel_name(learner, index, row))
                .collect();
            if axes.is_empty() || names.is_empty() {
                continue;
            }
            for (path, saved) in learner.saved_form().tensors {
                axes.entry(path).and_modify(|axis| *axis ^= usize::from(saved.is_transposed));
            }
            tables.push(Self {
                names,
                block: table.block(),
                axes,
                may_grow: table.has_spare_rows(),
            });
        }
        tables
    }

    /// For each of its slices whose row the `earlier` table has too, its place here and there.
    pub fn slices_in(&self, earlier: &Self) -> Vec<(usize, usize)> {
        let earlier_rows: HashMap<&String, usize> = earlier.names.iter().zip(0..).collect();
        let mut slices = Vec::new();
        for (row, name) in self.names.iter().enumerate().filter(|_| self.block == earlier.block) {
            if let Some(source) = earlier_rows.get(name) {
                slices.extend(
                    (0..self.block)
                        .map(|within| (row * self.block + within, source * self.block + within)),
                );
            }
        }
        slices
    }

    /// Whether the `other` table has the same rows in the same places.
    pub fn has_rows_of(&self, other: &Self) -> bool {
        (&self.names, self.block) == (&other.names, other.block)
    }
}
