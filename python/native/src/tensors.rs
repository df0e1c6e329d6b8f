//! A model's rows as the named arrays that Python is given.

use numpy::{IntoPyArray, PyArrayMethods};
use pruw_model::tables::{Held, Rows, Schema};
use pyo3::prelude::*;
use pyo3::types::PyDict;

struct Tensor {
    path: String,
    shape: Vec<usize>,
    values: Vec<f32>,
}

pub struct Tensors(Vec<Tensor>);

impl Tensors {
    /// The tensors of a copy that holds `held`. Python has the frozen ones already, unless a user needs
    /// slices of them.
    pub fn of(schema: &Schema, held: &Held, rows: &Rows) -> Self {
        let mut tensors = Vec::new();
        for slot in schema.slots().iter().filter(|slot| slot.is_in(held)) {
            let shape = schema.shape(slot, held);
            if !slot.is_frozen() || shape != slot.shape {
                let values = schema.gather(slot, held, rows);
                tensors.push(Tensor { path: slot.path.clone(), shape, values });
            }
        }
        Self(tensors)
    }

    pub fn into_dict(self, py: Python) -> PyResult<Bound<PyDict>> {
        let arrays = PyDict::new(py);
        for Tensor { path, shape, values } in self.0 {
            arrays.set_item(path, values.into_pyarray(py).reshape(shape)?)?;
        }
        Ok(arrays)
    }
}
