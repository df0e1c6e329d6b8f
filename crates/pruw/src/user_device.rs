//! A device that trains a [`Task`] on its own data.

use std::path::Path;
use std::time::Duration;

use pruw_engine::{Card, Reading, Standing, TurnTaken};
use pruw_model::{Error, Submodel};
use serde::de::DeserializeOwned;

use crate::Task;
use crate::learner::BurnLearner;

/// One user with its own data, which is online when it likes. It retries and backs off by itself, and may be
/// killed at any moment.
#[derive(Debug)]
pub struct Device(pruw_engine::Device);

impl Device {
    /// The device with this `credential` file, which keeps its state in `folder`. Nothing is sent yet.
    pub fn open(credential: &Path, folder: &Path) -> Result<Self, Error> {
        pruw_engine::Device::open(credential, folder).map(Self)
    }

    /// The public key of the device in `folder`, in hexadecimal, for the registrar. It is made at the first call.
    pub fn public_key(folder: &Path) -> Result<String, Error> {
        pruw_engine::Device::public_key(folder)
    }

    /// The model's card as it is now, with its rows' names.
    pub fn card(&mut self) -> Result<Card, Error> {
        self.0.card()
    }

    /// Checks in as it is told until it has taken one turn, in which the `task` knows it as user 0. It gives `None`
    /// if it was not needed within the `wait`, and an error if by then it could not get through.
    pub fn take_turn<T: Task>(
        &mut self,
        task: &T,
        wait: Duration,
    ) -> Result<Option<TurnTaken>, Error> {
        self.0.take_turn(wait, |card| {
            let mut learner = BurnLearner::build(task, card.settings.seed, None)?.learner;
            learner.adopt_frozen(&card.model);
            Ok(learner)
        })
    }

    /// Asks what has become of its writes.
    pub fn standing(&mut self) -> Result<Standing, Error> {
        self.0.standing()
    }

    /// What its task has kept in the last turn that it knows to have been summed, if that is an `S`.
    pub fn state<S: DeserializeOwned>(&self) -> Option<S> {
        self.0.state()
    }

    /// Reads any number of `submodels` and any shared part. Names that the model lacks are skipped.
    pub fn read(
        &mut self,
        submodels: impl IntoIterator<Item = impl Into<Submodel>>,
    ) -> Result<Reading, Error> {
        self.0.read(submodels)
    }

    /// The same for a model of several `tables`.
    pub fn read_tables<'a>(
        &mut self,
        tables: impl IntoIterator<Item = (&'a str, Vec<Submodel>)>,
    ) -> Result<Reading, Error> {
        self.0.read_tables(tables)
    }
}
