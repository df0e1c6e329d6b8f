//! What Python needs of a model's card.

use std::collections::BTreeMap;

use numpy::{IntoPyArray, PyArray1};
use pruw_model::ModelCard;
use pyo3::prelude::*;

#[pyclass]
pub struct Card(pub ModelCard);

#[pymethods]
impl Card {
    /// The flat values of the frozen tensors that were drawn at random.
    fn frozen<'py>(&self, py: Python<'py>) -> BTreeMap<String, Bound<'py, PyArray1<f32>>> {
        self.0.frozen().into_iter().map(|(path, values)| (path, values.into_pyarray(py))).collect()
    }

    fn names(&self, table: &str) -> Vec<String> {
        self.0.names_in(table).into()
    }
}
