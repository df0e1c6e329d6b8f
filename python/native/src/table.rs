//! The private table. `table.py` checks its arguments.

use numpy::{IntoPyArray, PyArray2, PyReadonlyArray2};
use pruw_model::Settings;
use pruw_sim::PrivateTable;
use pyo3::prelude::*;

use crate::error::exception;

#[pyclass]
pub struct Table(PrivateTable);

#[pymethods]
impl Table {
    /// `settings` are JSON.
    #[new]
    fn new(py: Python, rows: PyReadonlyArray2<i32>, settings: &str) -> PyResult<Self> {
        let settings = serde_json::from_str::<Settings>(settings).map_err(exception)?;
        let rows = rows.as_array().to_owned();
        py.detach(|| PrivateTable::from_array(&settings.storage(), settings.field, rows.view()))
            .map(Self)
            .map_err(exception)
    }

    fn read<'py>(
        &mut self,
        py: Python<'py>,
        rows: Vec<usize>,
    ) -> PyResult<Bound<'py, PyArray2<i32>>> {
        Ok(py.detach(|| self.0.read_rows(&rows)).map_err(exception)?.into_pyarray(py))
    }

    /// Replaces a row with what `change` makes of it. After an exception it is written unchanged,
    /// so that the databases see no difference.
    fn update(&mut self, py: Python, row: usize, change: Py<PyAny>) -> PyResult<()> {
        let mut changed = Ok(());
        let edit = |values: &mut [i32]| {
            changed = Python::attach(|py| {
                let new = change.call1(py, (values.to_vec().into_pyarray(py),))?;
                values
                    .copy_from_slice(new.extract::<numpy::PyReadonlyArray1<i32>>(py)?.as_slice()?);
                Ok(())
            });
        };
        py.detach(|| self.0.update(row, edit)).map_err(exception)?;
        changed
    }

    /// The bytes moved so far, as JSON.
    fn bytes(&self) -> PyResult<String> {
        serde_json::to_string(&pruw_model::Bytes::from(self.0.traffic())).map_err(exception)
    }
}
