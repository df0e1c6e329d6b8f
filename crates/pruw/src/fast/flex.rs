//! Between the CPU's `f32` tensors and their values.

use burn::backend::flex::FlexTensor;
use burn::prelude::TensorData;

use super::matrix::Matrix;

pub(super) fn dims<const D: usize>(tensor: &FlexTensor) -> [usize; D] {
    tensor.layout().shape().dims()
}

/// The values of a tensor in any layout, row by row.
pub(super) fn flat(data: TensorData) -> Vec<f32> {
    data.try_into_vec().expect("the inputs are f32")
}

/// The values of a contiguous tensor, which may be a part of its storage.
pub(super) fn values(tensor: &FlexTensor) -> &[f32] {
    let (start, end) = tensor.layout().contiguous_offsets().expect("it was made contiguous");
    &tensor.storage()[start..end]
}

/// A contiguous tensor of two axes, read in place.
pub(super) fn matrix(tensor: &FlexTensor) -> Matrix<'_> {
    let [_, columns] = dims(tensor);
    Matrix::new(values(tensor), columns)
}

pub(super) fn from_rows(values: Vec<f32>, columns: usize) -> FlexTensor {
    let shape = [values.len() / columns, columns];
    FlexTensor::from_data(TensorData::new(values, shape))
}
