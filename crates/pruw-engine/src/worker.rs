//! Users in a process of their own.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use pruw_net::{Assignment, Cluster, ClusterLink, DeskLink, Party, Work};
use pruw_protocol::Catalog;

use crate::identity::Identity;
use crate::job::Job;
use crate::states::{self, StateFolder};
use crate::store::{Access, PrivateAccess};
use crate::{Error, Incidents, Learner, Settings, users};

/// Users per assignment, for each thread.
const USERS_PER_THREAD: usize = 5;

/// Runs users for a coordinator. Their shares go straight to the databases, and the coordinator
/// hears only that they are staged. What its users keep is on disk by then, so it may be killed at
/// any time.
pub struct Worker {
    desk: DeskLink,
    databases: Arc<ClusterLink>,
    identity: Identity,
    state_root: PathBuf,
}

impl Worker {
    /// Asks the cluster's coordinator for its job, showing user certificate number `certificate`.
    /// Whenever the coordinator is silent for `wait`, the worker gives up.
    pub fn connect(cluster: &Cluster, certificate: usize, wait: Duration) -> Result<Self, Error> {
        let desk = DeskLink::new(cluster, Party::User(certificate), wait)?;
        let databases = Arc::new(ClusterLink::new(cluster, Party::User(certificate))?);
        let identity =
            serde_json::from_str(&desk.job()?).map_err(|error| Error::Job(error.to_string()))?;
        Ok(Self { desk, databases, identity, state_root: states::root_beside(cluster) })
    }

    /// Stores what users keep under `folder`, instead of in `state` beside the cluster file.
    pub fn with_state_folder(self, folder: &Path) -> Self {
        Self { state_root: folder.into(), ..self }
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
            worker: self,
            takes_anyone: users.len() == self.users(),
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
struct Shift<'a, L: ?Sized> {
    job: Job<L>,
    worker: &'a Worker,
    takes_anyone: bool,
    /// What the databases hold. It is asked for again after any failure.
    catalog: Option<Arc<Catalog>>,
    incidents: Incidents,
}

impl<L: Learner + ?Sized> Shift<'_, L> {
    fn carry_out(&mut self, assignment: &Assignment) -> Result<Work, Error> {
        let catalog = match self.catalog.take() {
            Some(catalog) => catalog,
            None => pruw_protocol::describe(self.worker.databases.clone())?,
        };
        let access = PrivateAccess::new(
            catalog.clone(),
            self.worker.databases.clone(),
            self.job.settings.noise,
            assignment.turn,
            &self.job.parts(),
        );
        let (root, round) = (&self.worker.state_root, assignment.round);
        let folder = StateFolder::new(root, catalog.manifest().instance);
        let outcome =
            users::carry_out(&self.job, &access, assignment, &|user| folder.before(user, round))?;
        folder.keep(round, &outcome.kept)?;
        self.job.warn_of(round, &outcome);
        if self.takes_anyone && !outcome.kept.is_empty() {
            self.job.learner.notices().warn("state", || format!(
"users keep their state in {}: workers that do not share that folder need separate \
                     ranges of users", root.display()));
        }
        self.catalog = Some(catalog);
        self.incidents += outcome.incidents;
        let mut work = Work::default();
        work.writes = outcome.writes;
        work.traffic = access.traffic();
        Ok(work)
    }
}
