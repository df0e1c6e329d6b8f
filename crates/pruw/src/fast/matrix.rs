//! Products of small matrices, without the cost of a tensor for each.

use super::pixels::LANES;
use super::product::{Product, multiples};

/// So many rows of a product are cleared and summed together, while they are in the first cache.
const BLOCK_ROWS: usize = 24;

/// A matrix that is read in place. It has at least one row and one column.
#[derive(Clone, Copy)]
pub(super) struct Matrix<'a> {
    values: &'a [f32],
    rows: usize,
    columns: usize,
    row_stride: usize,
    column_stride: usize,
}

impl<'a> Matrix<'a> {
    /// The matrix that has these `values` row by row.
    pub(super) fn new(values: &'a [f32], columns: usize) -> Self {
        let rows = values.len() / columns;
        Self { values, rows, columns, row_stride: columns, column_stride: 1 }
    }

    pub(super) fn transposed(self) -> Self {
        Self {
            values: self.values,
            rows: self.columns,
            columns: self.rows,
            row_stride: self.column_stride,
            column_stride: self.row_stride,
        }
    }

    /// This matrix times `right`, row by row.
    pub(super) fn times(self, right: Matrix) -> Vec<f32> {
        let width = right.columns.next_multiple_of(LANES);
        if right.column_stride == 1 && right.row_stride == width {
            return self.times_vectors(right.values, width);
        }
        let padded = self.times_vectors(&right.padded(width), width);
        let mut product = Vec::with_capacity(self.rows * right.columns);
        for row in padded.chunks(width) {
            product.extend_from_slice(&row[..right.columns]);
        }
        product
    }

    /// Its rows, each filled up to `width` with zeros.
    fn padded(self, width: usize) -> Vec<f32> {
        let mut padded = vec![0.0; self.rows * width];
        for (index, row) in padded.chunks_mut(width).enumerate() {
            let values = &self.values[index * self.row_stride..];
            for (column, value) in row[..self.columns].iter_mut().enumerate() {
                *value = values[column * self.column_stride];
            }
        }
        padded
    }

    /// This matrix times the `factors`, whose rows of this `width` are whole vectors.
    fn times_vectors(self, factors: &[f32], width: usize) -> Vec<f32> {
        let steps = multiples(self.columns, self.column_stride);
        let places = multiples(BLOCK_ROWS, width);
        let mut sums = Vec::with_capacity(self.rows * width);
        for rows in multiples(self.rows, self.row_stride).chunks(BLOCK_ROWS) {
            let start = sums.len();
            sums.resize(start + rows.len() * width, 0.0);
            Product {
                values: self.values,
                rows,
                steps: &steps,
                factors,
                width,
                sums: &mut sums[start..],
                places: &places[..rows.len()],
            }
            .add();
        }
        sums
    }
}
