//! What a user wants of each table, once that has been checked against the model.

use crate::model::{Anatomy, Held};
use crate::{Settings, User};

/// A user's part in one round. It is secret, and stays with the user.
pub(crate) struct Wishes {
    /// There is one for each of the model's tables, the shared one too.
    pub(crate) tables: Vec<TableWish>,
    pub(crate) samples: usize,
    /// Whether the user gave some table's rows in another order than ascending.
    pub(crate) is_reordered: bool,
}

pub(crate) struct TableWish {
    /// The rows ascend, and none is repeated.
    pub(crate) rows: Vec<usize>,
    /// The user's weight in the average of each row.
    pub(crate) weights: Vec<usize>,
}

impl Wishes {
    /// Checks what `user` asks for. An error is the text of what is wrong with it.
    pub(crate) fn new(user: User, anatomy: &Anatomy, settings: &Settings) -> Result<Self, String> {
        if user.submodels.last().is_some_and(|&last| last >= anatomy.submodels()) {
            return Err(format!(
                "asks for a submodel index out of range: they run from 0 to {}, since the partition makes {anatomy}",
                anatomy.submodels() - 1
            ));
        }
        if user.submodels.len() > anatomy.visits() {
            return Err(format!(
                "needs more submodels than the {} visits that the partition allows",
                anatomy.visits()
            ));
        }
        // The cohort's counts must add up without wrapping in the tally.
        let most_samples = i32::MAX as usize / 2 / settings.cohort;
        if user.samples > most_samples {
            return Err(format!(
                "has more than {most_samples} samples, the most that the tally holds at this cohort size"
            ));
        }
        let mut tables = Vec::new();
        for table in anatomy.tables() {
            let rows = if table.is_shared() { vec![0] } else { user.submodels.clone() };
            tables.push(TableWish { weights: vec![user.samples; rows.len()], rows });
        }
        Ok(Self { tables, samples: user.samples, is_reordered: user.is_reordered })
    }

    /// What the user's copy of the model holds.
    pub(crate) fn held(&self, anatomy: &Anatomy) -> Held {
        anatomy.held_in_tables(self.tables.iter().map(|table| &table.rows[..]))
    }
}
