//! Users' kept states after a run. `records.py` decodes them.

use std::path::PathBuf;

use pruw_engine::States;
use pyo3::prelude::*;

use crate::error::{Error, exception};

/// Each user's encoded state: from a worker's `folder` if one is given, and else from the `checkpoint`.
#[pyfunction]
pub fn load_states(
    checkpoint: Option<PathBuf>,
    folder: Option<PathBuf>,
) -> PyResult<Vec<(usize, Vec<u8>)>> {
    let states = match (folder, checkpoint) {
        (Some(folder), checkpoint) => States::load_of_worker(&folder, checkpoint.as_deref()),
        (None, checkpoint) => States::load(&checkpoint.unwrap_or_default()),
    };
    let states = states.map_err(exception)?;
    let of_rust = || Error::new_err("these states are a Rust task's, which `States::load` reads");
    states.users().map(|user| Ok((user, states.try_get(user).ok_or_else(of_rust)?))).collect()
}
