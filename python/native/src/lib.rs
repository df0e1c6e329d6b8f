//! `pruw._native`: the lab and the private table, for the Python package around it.

mod caller;
mod error;
mod exchange;
mod learner;
mod program;
mod table;

use std::path::PathBuf;
use std::process::ExitCode;

use error::{Error, exception};
use numpy::{IntoPyArray, PyArray1, PyArray4};
use program::Script;
use pruw_datasets::{Dataset, Download, ReadOptions, Samples};
use pyo3::prelude::*;

/// Runs the command in `words`, and gives its JSON.
#[pyfunction]
fn call(program: &Bound<PyAny>, words: Vec<String>) -> PyResult<String> {
    let outcome =
        Script::new(program)?.run(program.py(), |script| pruw_lab::call(script, words))?;
    Ok(outcome.map_err(exception)?.json.to_string())
}

/// Runs the command in `words` as a whole program, and gives its exit code.
#[pyfunction]
fn main(program: &Bound<PyAny>, words: Vec<String>) -> PyResult<u8> {
    let code =
        Script::new(program)?.run(program.py(), |script| pruw_lab::main_with(script, words))?;
    Ok((0..=u8::MAX).find(|&number| ExitCode::from(number) == code).unwrap_or(1))
}

type Labelled<'py> = (Bound<'py, PyArray4<f32>>, Bound<'py, PyArray1<i64>>);

/// The training part, the test part and the classes' names.
#[pyfunction]
fn load_images(
    py: Python<'_>,
    path: Option<PathBuf>,
    seed: u64,
) -> PyResult<(Labelled<'_>, Labelled<'_>, Vec<String>)> {
    let load = || match path {
        Some(path) => {
            Dataset::load(&Download::resolve(&path), &ReadOptions::default())?.with_test_part(seed)
        }
        None => Ok(Dataset::bundled()),
    };
    let data = py.detach(load).map_err(exception)?;
    for (kind, texts) in [("note", &data.notes), ("warning", &data.warnings)] {
        for text in texts {
            pruw_lab::output::aside(format_args!("{kind}: {text}"));
        }
    }
    let arrays = |samples: &Samples| {
        let labels: Vec<i64> = samples.labels().iter().map(|&label| label as i64).collect();
        let images = py.detach(|| samples.array(&Vec::from_iter(0..samples.len())));
        (images.into_pyarray(py), labels.into_pyarray(py))
    };
    Ok((arrays(&data.train), arrays(&data.test), data.classes.clone()))
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("Error", module.py().get_type::<Error>())?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<table::Table>()?;
    module.add_function(wrap_pyfunction!(call, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_function(wrap_pyfunction!(load_images, module)?)
}
