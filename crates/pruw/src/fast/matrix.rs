//! Products of small matrices, without the cost of a tensor for each.

use std::borrow::Cow;

use super::product::{LANES, Product, multiples};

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
        let mut product = vec![0.0; self.rows * right.columns];
        self.add_times(right, 1.0, &mut product);
        product
    }

    /// Adds `scale` times the product with `right` to the `sums`, row by row.
    pub(super) fn add_times(self, right: Matrix, scale: f32, sums: &mut [f32]) {
        let width = right.columns.next_multiple_of(LANES);
        let is_in_vectors = right.column_stride == 1 && right.row_stride == width;
        let factors =
            if is_in_vectors { Cow::from(right.values) } else { right.padded(width).into() };
        let add = |sums: &mut [f32]| {
            Product {
                values: self.values,
                rows: &multiples(self.rows, self.row_stride),
                steps: &multiples(self.columns, self.column_stride),
                factors: &factors,
                width,
                sums,
                places: &multiples(self.rows, width),
                scale,
            }
            .add();
        };
        if width == right.columns {
            return add(sums);
        }
        let mut padded = vec![0.0; self.rows * width];
        add(&mut padded);
        for (sums, row) in sums.chunks_mut(right.columns).zip(padded.chunks(width)) {
            sums.iter_mut().zip(row).for_each(|(sum, more)| *sum += more);
        }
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
}
