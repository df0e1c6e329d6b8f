//! Moving given weights' rows to where a model has the same names.

use burn::prelude::TensorData;
use ndarray::Axis;
use pruw_model::{Error, RowNames};

use super::Weights;

impl Weights {
    /// These weights for a model with those `tables`. Rows with new names get their values in its `first` weights.
    pub(crate) fn moved_by_name(&self, tables: &[RowNames], first: &Self) -> Result<Self, Error> {
        let mut moved = self.clone();
        for old in &self.row_names {
            for new in tables.iter().filter(|new| !new.has_rows_of(old)) {
                for path in old
                    .axes
                    .keys()
                    .filter(|&path| new.axes.contains_key(path) && self.tensors.contains_key(path))
                {
                    let slices = new.slices_in(old);
                    if slices.is_empty() {
                        return Err(Error::Weights(format!(
                            "no row of `{path}` has a name that the model has"
                        )));
                    }
                    let data =
                        self.with_slices(path, &slices, [new.axes[path], old.axes[path]], first);
                    let data = data.ok_or_else(|| {
                        Error::Weights(format!("`{path}` has rows of another shape"))
                    })?;
                    moved.tensors.insert(path.clone(), data);
                }
            }
        }
        Ok(moved)
    }

    /// The `first` tensor at `path`, with these `slices` from its own, and laid out like its own.
    fn with_slices(
        &self,
        path: &str,
        slices: &[(usize, usize)],
        [new_axis, axis]: [usize; 2],
        first: &Self,
    ) -> Option<TensorData> {
        let given = self.array(path)?;
        let mut values = first.array(path)?.to_owned();
        if values.ndim() != given.ndim() || axis >= given.ndim() {
            return None;
        }
        // PyTorch has a linear layer's weight transposed.
        values.swap_axes(new_axis, axis);
        for &(place, source) in slices {
            let slice =
                (source < given.shape()[axis]).then(|| given.index_axis(Axis(axis), source))?;
            let mut target = values.index_axis_mut(Axis(axis), place);
            (target.shape() == slice.shape()).then(|| target.assign(&slice))?;
        }
        Some(TensorData::new(values.iter().copied().collect(), values.shape()))
    }
}
