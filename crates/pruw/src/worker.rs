//! The engine's worker, for a burn task.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use pruw_model::{Error, Incidents, Settings};
use pruw_net::Cluster;

use crate::learner::BurnLearner;
use crate::{Secret, Task};

/// Runs users for a coordinator. Their shares go straight to the databases, and the coordinator
/// hears only that they are staged. It may be killed at any time.
pub struct Worker(pruw_engine::Worker);

impl Worker {
    /// Asks the cluster's coordinator for its job, showing user certificate number `certificate`.
    /// Whenever the coordinator is silent for `wait`, the worker gives up.
    pub fn connect(cluster: &Cluster, certificate: usize, wait: Duration) -> Result<Self, Error> {
        pruw_engine::Worker::connect(cluster, certificate, wait).map(Self)
    }

    /// Stores what users [keep](crate::Local::keep) under `folder`, instead of in `state` beside
    /// the cluster file.
    pub fn with_state_folder(self, folder: &Path) -> Self {
        Self(self.0.with_state_folder(folder))
    }

    /// Its own secret, which is kept in the state folder.
    pub fn secret(&self) -> Result<Secret, Error> {
        Secret::in_folder(self.0.state_folder())
    }

    /// The coordinator's settings.
    pub fn settings(&self) -> &Settings {
        self.0.settings()
    }

    /// The coordinator's [`Task::users`].
    pub fn users(&self) -> usize {
        self.0.users()
    }

    /// The coordinator's [`Task::description`].
    pub fn description(&self) -> &BTreeMap<String, String> {
        self.0.description()
    }

    /// Runs `users` of `task` until the run is over. The task needs the coordinator's model and
    /// partition, but data for these users only. The incidents are not told to anyone else.
    ///
    /// If the coordinator starts again with other settings, the worker takes them up. With another
    /// seed, number of users or description the task no longer fits, which is an [`Error::Job`].
    pub fn serve<T: Task>(&self, task: &T, users: Range<usize>) -> Result<Incidents, Error> {
        self.0.serve(|now| {
            if !now.has_task_of(&self.0) {
                return Err(Error::Job(
                    "it has changed since the task was made: connect again".into(),
                ));
            }
            Ok((BurnLearner::build(task, now.settings().seed, None)?.learner, users.clone()))
        })
    }
}
