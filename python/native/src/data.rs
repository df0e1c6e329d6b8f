//! Reading images and dealing samples out. `data.py` is its other half.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1, PyArray4, PyReadonlyArray1};
use pruw_datasets::{Dataset, Download, ReadOptions, Samples, Split};
use pyo3::prelude::*;

use crate::error::exception;

type Labelled<'py> = (Bound<'py, PyArray4<f32>>, Bound<'py, PyArray1<i64>>);

/// The training part, the test part and the classes' names.
#[pyfunction]
pub fn load_images(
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
        let images = py.detach(|| samples.array(&Vec::from_iter(0..samples.len())));
        (images.into_pyarray(py), as_array(py, samples.labels()))
    };
    Ok((arrays(&data.train), arrays(&data.test), data.classes.clone()))
}

/// The indices of each user's samples.
#[pyfunction]
pub fn split<'py>(
    labels: PyReadonlyArray1<'py, usize>,
    how: &str,
    users: usize,
    seed: u64,
) -> PyResult<Vec<Bound<'py, PyArray1<i64>>>> {
    let split: Split = how.parse().map_err(exception)?;
    let hands = split.deal_labels(labels.as_slice()?, users, seed).map_err(exception)?;
    Ok(hands.iter().map(|hand| as_array(labels.py(), hand)).collect())
}

fn as_array<'py>(py: Python<'py>, numbers: &[usize]) -> Bound<'py, PyArray1<i64>> {
    PyArray1::from_iter(py, numbers.iter().map(|&number| number as i64))
}
