//! Users in a process of their own.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use pruw_net::{Assignment, Cluster, ClusterLink, DeskLink, Party, Work};

use crate::identity::Identity;
use crate::job::Job;
use crate::store::{Access, PrivateAccess};
use crate::{Error, Incidents, Learner, Settings, users};

/// Users per assignment, for each thread.
const USERS_PER_THREAD: usize = 5;

/// Runs users for a coordinator. Their shares go straight to the databases, and the coordinator
/// hears only that they are staged. It keeps no state, so it may be killed at any time.
pub struct Worker {
    desk: DeskLink,
    databases: Arc<ClusterLink>,
    identity: Identity,
}

impl Worker {
    /// Asks the cluster's coordinator for its job, showing user certificate number `certificate`.
    /// Whenever the coordinator is silent for `wait`, the worker gives up.
    pub fn connect(cluster: &Cluster, certificate: usize, wait: Duration) -> Result<Self, Error> {
        let desk = DeskLink::new(cluster, Party::User(certificate), wait)?;
        let databases = Arc::new(ClusterLink::new(cluster, Party::User(certificate))?);
        let identity =
            serde_json::from_str(&desk.job()?).map_err(|error| Error::Job(error.to_string()))?;
        Ok(Self { desk, databases, identity })
    }

    /// The coordinator's settings.
    pub fn settings(&self) -> &Settings {
        &self.identity.settings
    }

    /// The coordinator's [`Learner::users`].
    pub fn users(&self) -> usize {
        self.identity.users
    }

    /// The coordinator's [`Learner::description`].
    pub fn description(&self) -> &BTreeMap<String, String> {
        &self.identity.task
    }

    /// Runs `users` of `learner` until the run is over. It needs the coordinator's model and
    /// partition, but data for these users only. The incidents are not told to anyone else.
    pub fn serve<L: Learner + ?Sized>(
        &self,
        learner: Box<L>,
        users: Range<usize>,
    ) -> Result<Incidents, Error> {
        let job = Job::new(learner, self.settings())?;
        if job.identity().model != self.identity.model {
            return Err(Error::Job(
                "its model has other shapes, submodels or frozen weights".into(),
            ));
        }
        let (mut catalog, mut incidents) = (None, Incidents::default());
        let mut attempt = |assignment: &Assignment| {
            let known = catalog
                .take()
                .map_or_else(|| pruw_protocol::describe(self.databases.clone()), Ok)?;
            let (noise, turn) = (job.settings.noise, assignment.turn);
            let access = PrivateAccess::new(
                known.clone(),
                self.databases.clone(),
                noise,
                turn,
                &job.parts(),
            );
            let outcome = users::carry_out(&job, &access, assignment)?;
            catalog = Some(known);
            incidents += outcome.incidents;
            let mut work = Work::default();
            (work.writes, work.traffic) = (outcome.writes, access.traffic());
            Ok(work)
        };
        let batch = USERS_PER_THREAD * rayon::current_num_threads();
        self.desk.serve(users, batch, |assignment| match attempt(assignment) {
            Err(Error::Protocol(absent @ pruw_protocol::Error::Absent { .. })) => {
                Ok(Err(absent.to_string()))
            }
            other => other.map(Ok),
        })?;
        Ok(incidents)
    }
}
