//! pruw's errors as a Python exception.

use pyo3::PyErr;
use pyo3::exceptions::PyException;

pyo3::create_exception!(pruw, Error, PyException, "Why pruw cannot start or go on.");

pub fn exception(cause: impl Into<anyhow::Error>) -> PyErr {
    Error::new_err(format!("{:#}", cause.into()))
}
