//! Private reads from a cluster. `reader.py` is its other half.

use std::collections::BTreeMap;
use std::path::PathBuf;

use numpy::{IntoPyArray, PyArrayDyn};
use pruw_engine::Card;
use pruw_model::Submodel;
use pruw_model::tables::Schema;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::card;
use crate::error::exception;
use crate::exchange::{Declared, HeldRows, NumberOrName};
use crate::learner::entries;
use crate::tensors::Tensors;

/// A request without a table's name is always the only one.
pub type Requests = Vec<(Option<String>, Vec<NumberOrName>)>;

pub enum Wish {
    OneTable(Vec<Submodel>),
    Tables(Vec<(String, Vec<Submodel>)>),
}

impl From<Requests> for Wish {
    fn from(requests: Requests) -> Self {
        let mut tables = Vec::new();
        for (table, submodels) in requests {
            let submodels = submodels.into_iter().map(Into::into).collect();
            match table {
                Some(table) => tables.push((table, submodels)),
                None => return Self::OneTable(submodels),
            }
        }
        Self::Tables(tables)
    }
}

#[pyclass]
pub struct Reader(pruw_engine::Reader);

#[pymethods]
impl Reader {
    #[new]
    fn new(py: Python, cluster: PathBuf, card: PathBuf, certificate: usize) -> PyResult<Self> {
        let connect = || {
            let cluster = pruw_net::Cluster::load(&cluster)?;
            pruw_engine::Reader::connect(&cluster, &Card::load(&card)?, certificate)
        };
        py.detach(connect).map(Self).map_err(exception)
    }

    fn card(&self) -> card::Card {
        card::Card((**self.0.card()).clone())
    }

    fn read(&self, py: Python, requests: Requests) -> PyResult<Reading> {
        let read = || match Wish::from(requests) {
            Wish::OneTable(submodels) => self.0.read(submodels),
            Wish::Tables(tables) => {
                self.0.read_tables(tables.iter().map(|(table, rows)| (&table[..], rows.clone())))
            }
        };
        py.detach(read).map(Reading).map_err(exception)
    }
}

#[pyclass]
pub struct Reading(pub pruw_engine::Reading);

#[pymethods]
impl Reading {
    fn tensors<'py>(&self, py: Python<'py>) -> BTreeMap<String, Bound<'py, PyArrayDyn<f32>>> {
        self.0.tensors().into_iter().map(|(name, values)| (name, values.into_pyarray(py))).collect()
    }

    /// Its round, its bytes and any liars, as JSON.
    fn facts(&self) -> String {
        let read = &self.0;
        serde_json::json!({ "round": read.round, "bytes": read.bytes, "liars": read.liars })
            .to_string()
    }

    fn tables(&self) -> Vec<HeldRows> {
        HeldRows::of_each_table(self.0.held())
    }

    fn save(&self, path: PathBuf) -> PyResult<()> {
        self.0.save(&path).map_err(exception)
    }
}

/// A task's model, as far as it takes to fit readings into it.
#[pyclass]
pub struct Loader(Schema);

#[pymethods]
impl Loader {
    #[new]
    fn new(adapter: &Bound<PyAny>, card: &card::Card) -> PyResult<Self> {
        let partition = adapter.getattr("partition")?.extract::<Declared>()?.partition();
        let (schema, _) = Schema::new(partition, entries(adapter)?).map_err(exception)?;
        card.0.check_fits(&schema).map_err(exception)?;
        Ok(Self(schema))
    }

    /// The arrays that a user of these submodels is given.
    fn arrays<'py>(&self, py: Python<'py>, reading: &Reading) -> PyResult<Bound<'py, PyDict>> {
        reading.0.card().check_fits(&self.0).map_err(exception)?;
        Tensors::of(&self.0, reading.0.held(), reading.0.rows()).into_dict(py)
    }
}
