//! Small matrices times long rows of symbols, which is nearly all the arithmetic, and slicing such rows.

use bytemuck::cast_slice;
use pruw_field::Field;

use crate::Symbols;

/// A small matrix, by rows.
pub(crate) type Matrix<F> = Vec<Vec<<F as Field>::Word>>;

/// `outputs += matrix · inputs`.
pub(super) fn multiply_add<'a, F: Field>(
    matrix: &[Vec<F::Word>],
    inputs: impl IntoIterator<Item = &'a [F::Word]>,
    outputs: impl IntoIterator<Item = &'a mut [F::Word]>,
) {
    let matrix: Vec<&[F::Word]> = matrix.iter().map(Vec::as_slice).collect();
    let inputs: Vec<&[F::Word]> = inputs.into_iter().collect();
    F::multiply_add(&matrix, &inputs, &mut outputs.into_iter().collect::<Vec<_>>());
}

/// `sums += factor · more`.
pub(super) fn add_scaled<F: Field>(sums: &mut [F::Word], factor: F::Word, more: &[F::Word]) {
    F::multiply_add(&[&[factor]], &[more], &mut [sums]);
}

/// Splits `len` items off the front of `rest`.
pub(super) fn take<'a, W>(rest: &mut &'a [W], len: usize) -> &'a [W] {
    rest.split_off(..len).expect("lengths were checked against the layout")
}

pub(super) fn take_mut<'a, W>(rest: &mut &'a mut [W], len: usize) -> &'a mut [W] {
    rest.split_off_mut(..len).expect("lengths were checked against the layout")
}

/// An empty slice may be unaligned, which `cast_slice` would refuse.
pub(super) fn words<F: Field>(bytes: &[u8]) -> &[F::Word] {
    if bytes.is_empty() { &[] } else { cast_slice(bytes) }
}

/// Transposes the `matrix`, which has so many `rows`.
pub(super) fn transposed<F: Field>(matrix: Symbols, rows: usize) -> Symbols {
    if rows <= 1 || matrix.bytes().len() <= rows * size_of::<F::Word>() {
        return matrix;
    }
    let mut result = Symbols::zeroed(matrix.bytes().len());
    transpose::<F::Word>(matrix.words(), rows, result.words_mut());
    result
}

/// Fills `result` with the transpose of the `matrix`, which has so many `rows`.
pub(super) fn transpose<W: Copy>(matrix: &[W], rows: usize, result: &mut [W]) {
    // Both sides of a tile stay in the cache.
    const TILE: usize = 32;
    let columns = matrix.len() / rows;
    for top in (0..rows).step_by(TILE) {
        for left in (0..columns).step_by(TILE) {
            for column in left..columns.min(left + TILE) {
                for row in top..rows.min(top + TILE) {
                    result[column * rows + row] = matrix[row * columns + column];
                }
            }
        }
    }
}

/// The rank of a matrix, by Gaussian elimination.
pub fn rank<F: Field>(mut rows: Matrix<F>) -> usize {
    let zero = F::Word::default();
    let mut rank = 0;
    while let Some(pivot) = rows.pop() {
        let Some(column) = pivot.iter().position(|&value| value != zero) else { continue };
        let inverse = F::inverse(pivot[column]).expect("a pivot is not zero");
        for row in &mut rows {
            let factor = F::sub(zero, F::mul(row[column], inverse));
            add_scaled::<F>(row, factor, &pivot);
        }
        rank += 1;
    }
    rank
}
