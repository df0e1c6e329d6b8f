//! A run as its databases see it.

use std::sync::Arc;

use parking_lot::Mutex;
use pruw_model::{Error, Learner, Mode, NewLearner, Settings};
use pruw_protocol::Message;

use crate::{Run, RunOptions};

type Received = Vec<(usize, Message)>;

/// A run whose databases keep what users send them.
pub(super) struct Recorded<L: ?Sized> {
    pub(super) run: Run<L>,
    received: Arc<Mutex<Received>>,
}

impl<L: Learner + ?Sized> Recorded<L> {
    pub(super) fn new(
        built: NewLearner<L>,
        settings: &Settings,
        mode: Mode,
    ) -> Result<Self, Error> {
        let received = Arc::<Mutex<Received>>::default();
        let log = received.clone();
        let tap = move |n, message: &Message| log.lock().push((n, message.clone()));
        let settings = Settings { mode, ..settings.clone() };
        Ok(Self {
            run: Run::start(built, &settings, &RunOptions::default(), Some(Arc::new(tap)))?,
            received,
        })
    }

    pub(super) fn step(&mut self) -> Result<Received, Error> {
        self.run.step()?;
        Ok(std::mem::take(&mut self.received.lock()))
    }
}
