//! A device and its registrar. `device.py` is their other half.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use pruw_model::Error;
use pruw_net::{Cluster, Enrolment, Registrar};
use pyo3::prelude::*;
use serde_json::json;

use crate::caller::Caller;
use crate::card::Card;
use crate::error::exception;
use crate::learner::PythonLearner;
use crate::reader::{Reading, Requests, Wish};

#[pyclass]
pub struct Device(parking_lot::Mutex<pruw_engine::Device>);

impl Device {
    /// Does `work` on other threads, so that Ctrl-C ends any wait in it.
    fn interruptibly<T: Send>(
        &mut self,
        py: Python,
        work: impl FnOnce(&mut pruw_engine::Device, &Caller) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        let caller = Caller::new();
        let device = self.0.get_mut();
        device.stop_on(caller.stop.clone());
        caller.serve(py, || work(device, &caller))?.map_err(exception)
    }
}

#[pymethods]
impl Device {
    #[new]
    fn new(credential: PathBuf, folder: PathBuf) -> PyResult<Self> {
        let device = pruw_engine::Device::open(&credential, &folder).map_err(exception)?;
        Ok(Self(device.into()))
    }

    #[staticmethod]
    fn public_key(folder: PathBuf) -> PyResult<String> {
        pruw_engine::Device::public_key(&folder).map_err(exception)
    }

    fn card(&mut self, py: Python) -> PyResult<Card> {
        self.interruptibly(py, |device, _| Ok(Card((*device.card()?).clone())))
    }

    /// `make_adapter` takes the run's settings as JSON, and its card. The turn comes as JSON.
    fn take_turn(&mut self, py: Python, make_adapter: Py<PyAny>, wait: f64) -> PyResult<String> {
        let wait = Duration::try_from_secs_f64(wait).unwrap_or(Duration::MAX);
        let make_adapter = Arc::new(make_adapter);
        let taken = self.interruptibly(py, |device, caller| {
            device.take_turn(wait, |run| {
                let make_adapter = make_adapter.clone();
                let arguments = (json!(run.settings).to_string(), Card(run.model.clone()));
                let adapter = caller.ask(move |py| make_adapter.call1(py, arguments))?;
                Ok(PythonLearner::build(caller, adapter)?.learner)
            })
        })?;
        Ok(json!(taken).to_string())
    }

    fn standing(&mut self, py: Python) -> PyResult<String> {
        self.interruptibly(py, |device, _| Ok(json!(device.standing()?).to_string()))
    }

    fn state(&mut self) -> Option<Vec<u8>> {
        self.0.get_mut().state()
    }

    fn read(&mut self, py: Python, requests: Requests) -> PyResult<Reading> {
        let read = self.interruptibly(py, |device, _| match Wish::from(requests) {
            Wish::OneTable(submodels) => device.read(submodels),
            Wish::Tables(tables) => {
                device.read_tables(tables.iter().map(|(table, rows)| (&table[..], rows.clone())))
            }
        });
        read.map(Reading)
    }
}

fn registrar_of(cluster: &Path) -> PyResult<Registrar> {
    Registrar::open(&Cluster::load(cluster).map_err(exception)?).map_err(exception)
}

/// Writes a credential to `out`, and gives the device's number.
#[pyfunction]
pub fn enrol(
    cluster: PathBuf,
    out: PathBuf,
    key: Option<String>,
    number: Option<u32>,
    read_only: bool,
    days: u32,
) -> PyResult<u32> {
    let mut enrolment = Enrolment::default();
    enrolment.key = key;
    enrolment.number = number;
    enrolment.read_only = read_only;
    enrolment.days = days;
    let credential = registrar_of(&cluster)?.enrol(&enrolment).map_err(exception)?;
    credential.save(&out).map_err(exception)?;
    Ok(credential.number())
}

/// Gives the databases that did not answer.
#[pyfunction]
pub fn revoke(
    py: Python,
    cluster: PathBuf,
    devices: Vec<u32>,
    go_on: bool,
) -> PyResult<Vec<usize>> {
    let registrar = registrar_of(&cluster)?;
    let missed = py.detach(|| registrar.revoke(&devices, go_on)).map_err(exception)?;
    Ok(missed.iter().collect())
}
