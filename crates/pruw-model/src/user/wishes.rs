//! What a user wants of each table, once that has been checked against the model.

use std::collections::{BTreeMap, BTreeSet};

use crate::tables::{Held, HeldRows, Schema};

/// A user's part in one round. It is secret, and stays with the user.
#[derive(Default)]
pub struct Wishes {
    /// There is one for each of the model's tables, the shared one too.
    pub tables: Vec<TableWish>,
    /// The user's number of samples.
    pub samples: usize,
    /// Whether the user gave some table's rows in another order than ascending.
    pub(crate) is_reordered: bool,
}

/// What a user wants of one table.
pub struct TableWish {
    /// The rows ascend, and none is repeated.
    pub rows: Vec<usize>,
    /// The user's weight in the average of each row.
    pub weights: Vec<usize>,
    /// The rows whose change does not come from the user's own data.
    pub without_data: BTreeSet<usize>,
    /// The row of each name that the user asked for.
    pub(crate) named: BTreeMap<String, usize>,
    /// The names that a device has asked for, and that its card lacks.
    pub skipped: Vec<String>,
}

impl Wishes {
    /// What the user's copy of the model holds.
    pub fn held(&self, schema: &Schema) -> Held {
        let tables = schema.submodel_tables().iter().zip(&self.tables);
        Held::only(tables.map(|(table, wish)| HeldRows::new(table, &wish.rows, wish.named.clone())))
    }
}
