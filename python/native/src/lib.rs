//! `pruw._native`: the lab and the private table, for the Python package around it.

mod caller;
mod card;
mod data;
mod device;
mod error;
mod exchange;
mod learner;
mod optimizer;
mod processes;
mod program;
mod reader;
mod states;
mod table;
mod tensors;

use std::process::ExitCode;

use error::{Error, exception};
use program::Script;
use pyo3::prelude::*;

// The system's allocator gives each turn's large buffers back, and then faults them in again.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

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

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("Error", module.py().get_type::<Error>())?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<table::Table>()?;
    module.add_class::<card::Card>()?;
    module.add_class::<device::Device>()?;
    module.add_function(wrap_pyfunction!(device::enrol, module)?)?;
    module.add_function(wrap_pyfunction!(device::revoke, module)?)?;
    module.add_class::<reader::Reader>()?;
    module.add_class::<reader::Reading>()?;
    module.add_class::<reader::Loader>()?;
    module.add_function(wrap_pyfunction!(states::load_states, module)?)?;
    module.add_function(wrap_pyfunction!(call, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_function(wrap_pyfunction!(data::split, module)?)?;
    module.add_function(wrap_pyfunction!(data::load_images, module)?)
}
