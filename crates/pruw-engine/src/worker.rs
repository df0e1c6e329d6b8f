//! Users in a process of their own.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use pruw_net::{Assignment, Cluster, ClusterLink, DeskLink, Party, Work};
use pruw_protocol::Catalog;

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
        let mut shift = Shift {
            job,
            databases: self.databases.clone(),
            catalog: None,
            incidents: Incidents::default(),
        };
        let batch = USERS_PER_THREAD * rayon::current_num_threads();
        self.desk.serve(users, batch, |assignment| match shift.carry_out(assignment) {
            // Only this failure is told to the coordinator: others may hold secrets.
            Err(Error::Protocol(absent @ pruw_protocol::Error::Absent { .. })) => {
                Ok(Err(absent.to_string()))
            }
            other => other.map(Ok),
        })?;
        Ok(shift.incidents)
    }
}

/// A worker's work on one run.
struct Shift<L: ?Sized> {
    job: Job<L>,
    databases: Arc<ClusterLink>,
    /// What the databases hold. It is asked for again after any failure.
    catalog: Option<Arc<Catalog>>,
    incidents: Incidents,
}

impl<L: Learner + ?Sized> Shift<L> {
    fn carry_out(&mut self, assignment: &Assignment) -> Result<Work, Error> {
        let catalog = match self.catalog.take() {
            Some(catalog) => catalog,
            None => pruw_protocol::describe(self.databases.clone())?,
        };
        let access = PrivateAccess::new(
            catalog.clone(),
            self.databases.clone(),
            self.job.settings.noise,
            assignment.turn,
            &self.job.parts(),
        );
        let outcome = users::carry_out(&self.job, &access, assignment)?;
        self.catalog = Some(catalog);
        self.incidents += outcome.incidents;
        let mut work = Work::default();
        work.writes = outcome.writes;
        work.traffic = access.traffic();
        Ok(work)
    }
}
