//! Moving values between tensors, [`Rows`] and tables. Only this file knows where in the rows a table is.

use std::ops::Range;

use super::held::Held;
use super::owners::{Owner, Place};
use super::rows::Rows;
use super::schema::Schema;
use super::slot::Slot;
use super::table::Table;

impl Schema {
    /// The rows that consist of these values of each of its tables.
    pub fn join(&self, tables: impl IntoIterator<Item = Vec<f32>>) -> Rows {
        let mut rows = Rows::default();
        for (table, values) in self.tables().iter().zip(tables) {
            let all = if table.is_shared() { &mut rows.shared } else { &mut rows.submodels };
            // A long first table is worth not copying.
            if all.is_empty() {
                *all = values;
            } else {
                all.extend(values);
            }
        }
        rows
    }

    /// Each table's values among `rows`, which are those of a copy that holds `held`.
    pub fn split<'a>(&self, rows: &'a Rows, held: &Held) -> Vec<&'a [f32]> {
        let mut tables = Vec::new();
        for (index, table) in self.tables().iter().enumerate() {
            let all = if table.is_shared() { &rows.shared } else { &rows.submodels };
            let len = self.count(index, held) * table.trained_len;
            tables.push(&all[self.start(index, held, false)..][..len]);
        }
        tables
    }

    /// Takes the `rows` of the whole model apart into its tables.
    pub fn unjoin(&self, mut rows: Rows) -> Vec<Vec<f32>> {
        let mut tables = Vec::new();
        for (index, table) in self.tables().iter().enumerate().rev() {
            let all = if table.is_shared() { &mut rows.shared } else { &mut rows.submodels };
            tables.push(match self.start(index, &Held::ALL, false) {
                0 => std::mem::take(all),
                start => all.split_off(start),
            });
        }
        tables.reverse();
        tables
    }

    /// Rows of zeros for the whole model's trained values, or else for its frozen ones.
    pub(super) fn zeroed_rows(&self, is_frozen: bool) -> Rows {
        let size = |table: &Table| table.submodels * table.row_len(is_frozen);
        Rows {
            submodels: vec![0.0; self.submodel_tables().iter().map(size).sum()],
            shared: vec![0.0; size(self.shared_table())],
        }
    }

    /// Each table with a one for every value of the slots that are `marked`, if the model has any.
    pub fn marks(&self, marked: fn(&Slot) -> bool) -> Option<Vec<Vec<f32>>> {
        let mut marks = None;
        for slot in self.slots().iter().filter(|slot| marked(slot)) {
            let marks = marks.get_or_insert_with(|| self.zeroed_rows(false));
            self.scatter(slot, &Held::ALL, &vec![1.0; slot.shape.iter().product()], marks);
        }
        Some(self.unjoin(marks?))
    }

    /// The shape of `slot` in a copy that holds `held`.
    pub fn shape(&self, slot: &Slot, held: &Held) -> Vec<usize> {
        let mut shape = slot.shape.clone();
        if let Place::Sliced { axis } = slot.owner.place
            && let Some(rows) = held.rows_in(slot.owner.table)
        {
            shape[axis] = rows.iter().map(|&row| self.slices(slot, axis, row)).sum();
        }
        shape
    }

    /// The values of `slot` in a copy that holds `held`. They come from the `trained` rows of those
    /// submodels, unless the slot is frozen.
    pub fn gather(&self, slot: &Slot, held: &Held, trained: &Rows) -> Vec<f32> {
        let (rows, stored) =
            if slot.is_frozen() { (&self.frozen_rows, &Held::ALL) } else { (trained, held) };
        let all = if self.is_shared(slot) { &rows.shared } else { &rows.submodels };
        let stretches = self.stretches(slot, held, stored).into_iter();
        let mut values = stretches.map(|stretch| &all[stretch]).collect::<Vec<_>>().concat();
        if !slot.is_learned() && slot.path.ends_with("running_var") {
            // Rounding can take a variance near zero just below it.
            for variance in &mut values {
                *variance = variance.max(0.0);
            }
        }
        values
    }

    /// Puts the `values` of `slot` into the `rows` of the submodels `held`.
    pub fn scatter(&self, slot: &Slot, held: &Held, mut values: &[f32], rows: &mut Rows) {
        let all = if self.is_shared(slot) { &mut rows.shared } else { &mut rows.submodels };
        for stretch in self.stretches(slot, held, held) {
            let (part, rest) = values.split_at(stretch.len());
            all[stretch].copy_from_slice(part);
            values = rest;
        }
    }

    fn is_shared(&self, slot: &Slot) -> bool {
        self.all_tables[slot.owner.table].is_shared()
    }

    /// How many rows of `table` are `held`.
    fn count(&self, table: usize, held: &Held) -> usize {
        held.rows_in(table).map_or(self.all_tables[table].submodels, <[usize]>::len)
    }

    /// Where `table` starts in its field of the rows that have the submodels `stored`.
    fn start(&self, table: usize, stored: &Held, is_frozen: bool) -> usize {
        if self.all_tables[table].is_shared() {
            return 0;
        }
        let size =
            |earlier| self.count(earlier, stored) * self.all_tables[earlier].row_len(is_frozen);
        (0..table).map(size).sum()
    }

    /// The slices of `slot` in one `row`. The last block may be short.
    fn slices(&self, slot: &Slot, axis: usize, row: usize) -> usize {
        let block = self.all_tables[slot.owner.table].block();
        block.min(slot.shape[axis] - row * block)
    }

    /// The stretches that make up `slot` in a copy that holds `held`, in the tensor's order, within
    /// rows that have the submodels `stored`.
    fn stretches(&self, slot: &Slot, held: &Held, stored: &Held) -> Vec<Range<usize>> {
        let Owner { table, place } = slot.owner;
        let table_start = self.start(table, stored, slot.is_frozen());
        let row_len = self.all_tables[table].row_len(slot.is_frozen());
        let start_in = |row| {
            let position = stored.position_in(table, row).expect("a copy's rows are stored");
            table_start + position * row_len + slot.offset
        };

        let mut stretches = Vec::new();
        match place {
            Place::Row(row) => {
                let start = start_in(row);
                stretches.push(start..start + slot.shape.iter().product::<usize>());
            }
            Place::Sliced { axis } => {
                let outer: usize = slot.shape[..axis].iter().product();
                let inner: usize = slot.shape[axis + 1..].iter().product();
                for piece in 0..outer {
                    for position in 0..self.count(table, held) {
                        let row = held.rows_in(table).map_or(position, |rows| rows[position]);
                        let len = self.slices(slot, axis, row) * inner;
                        let start = start_in(row) + piece * len;
                        stretches.push(start..start + len);
                    }
                }
            }
        }
        stretches
    }
}
