//! A table in the clear, as the plain server holds it.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use pruw_field::{Field, FieldId, with_field};
use pruw_model::storage::Values;
use pruw_model::{Mode, Settings};
use pruw_protocol::{Id, Receipt, Shares, Symbols};

/// A write that waits for its commit: a change to each of the `rows`, end to end.
pub(super) struct StagedRows {
    pub(super) table: usize,
    pub(super) rows: Vec<usize>,
    pub(super) deltas: Arc<Symbols>,
    /// The rows whose changes count, if writers are counted.
    pub(super) counted: Vec<usize>,
}

pub(crate) struct Stored {
    /// The field of the symbols, or `None` if the table holds floats.
    pub(super) field: Option<FieldId>,
    pub(super) row_bytes: usize,
    pub(super) symbols: Arc<Symbols>,
}

impl Stored {
    pub(super) fn width(field: Option<FieldId>) -> usize {
        field.map_or(size_of::<f32>(), FieldId::symbol_bytes)
    }

    pub(super) fn encode(&self, values: &Values, bytes: &mut [u8]) {
        match self.field {
            None => bytes.copy_from_slice(bytemuck::cast_slice(values.float())),
            Some(id) => {
                with_field!(id, F => F::from_signed(values.fixed(), bytemuck::cast_slice_mut(bytes)))
            }
        }
    }

    pub(super) fn decode(&self, bytes: &[u8]) -> Values {
        let Some(id) = self.field else {
            return Values::Float(bytemuck::cast_slice(bytes).to_vec());
        };
        let mut values = vec![0; bytes.len() / id.symbol_bytes()];
        with_field!(id, F => F::to_signed(bytemuck::cast_slice(bytes), &mut values));
        Values::Fixed(values)
    }

    pub(super) fn span(&self, row: usize) -> Range<usize> {
        row * self.row_bytes..(row + 1) * self.row_bytes
    }

    /// These `rows` of a whole table, end to end.
    pub(super) fn select(&self, whole: &Symbols, rows: &[usize]) -> Arc<Symbols> {
        let mut selected = Symbols::zeroed(rows.len() * self.row_bytes);
        for (bytes, &row) in selected.bytes_mut().chunks_mut(self.row_bytes).zip(rows) {
            bytes.copy_from_slice(&whole.bytes()[self.span(row)]);
        }
        selected.into()
    }

    pub(super) fn zeros_like(&self) -> Self {
        Self { symbols: Symbols::zeroed(self.symbols.bytes().len()).into(), ..*self }
    }

    /// The norm of these `writes` to it, if they are added up visit by visit as in a sketch.
    pub(super) fn norm_of_sum<'a>(&self, writes: impl Iterator<Item = &'a StagedRows>) -> f64 {
        let deltas: Vec<&[u8]> = writes.map(|write| write.deltas.bytes()).collect();
        let len = deltas.iter().map(|delta| delta.len()).max().unwrap_or(0);
        if len == 0 {
            return 0.0;
        }
        let mut sum = Self { symbols: Symbols::zeroed(len).into(), ..*self };
        for delta in deltas.into_iter().filter(|delta| !delta.is_empty()) {
            sum.add(0, delta);
        }
        let squares: f64 = match sum.decode(sum.symbols.bytes()) {
            Values::Float(values) => values.into_iter().map(|value| f64::from(value).powi(2)).sum(),
            Values::Fixed(values) => values.into_iter().map(|value| f64::from(value).powi(2)).sum(),
        };
        squares.sqrt()
    }

    /// Adds `delta` from the start of `row` on.
    pub(super) fn add(&mut self, row: usize, delta: &[u8]) {
        let start = self.span(row).start;
        let bytes = &mut Arc::make_mut(&mut self.symbols).bytes_mut()[start..][..delta.len()];
        match self.field {
            None => {
                let deltas: &[f32] = bytemuck::cast_slice(delta);
                for (sum, delta) in bytemuck::cast_slice_mut::<_, f32>(bytes).iter_mut().zip(deltas)
                {
                    *sum += delta;
                }
            }
            Some(id) => with_field!(id, F => {
                F::multiply_add(&[&[F::reduce(1)]], &[bytemuck::cast_slice(delta)], &mut [bytemuck::cast_slice_mut(bytes)]);
            }),
        }
    }
}

/// Floats do not associate, so the order of the receipts decides.
pub(super) fn add_writes(
    tables: &mut [Stored],
    staged: &HashMap<Id, StagedRows>,
    writes: &[Receipt],
) {
    for StagedRows { table, rows, deltas, .. } in
        writes.iter().map(|receipt| &staged[&receipt.write])
    {
        let table = &mut tables[*table];
        for (&row, delta) in rows.iter().zip(deltas.bytes().chunks(table.row_bytes)) {
            table.add(row, delta);
        }
    }
}

/// The tables in the `buffers` that a plain server of these `settings` has saved.
pub fn plain_tables(settings: &Settings, buffers: &Shares) -> Vec<Values> {
    let field = (settings.mode == Mode::Quantized).then_some(settings.field);
    let table = |symbols: &Arc<Symbols>| {
        Stored { field, row_bytes: 0, symbols: symbols.clone() }.decode(symbols.bytes())
    };
    buffers.0.iter().map(table).collect()
}
