//! Users in a process of their own.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use pruw_client::{HeldVisits, KeptLosses, PrivateAccess, UsersTurn};
use pruw_model::{Error, Identity, Incidents, Job, Learner, PhaseReport, Settings};
use pruw_net::{Cluster, ClusterLink, DispatcherLink, Party, Report};
use pruw_protocol::{Assignment, Catalog, Id, Link, Refusal, Work};

use crate::states::check::describe;
use crate::states::folder::{StateFolder, root_beside};
use crate::states::of_worker::WorkerStates;

/// Users per assignment, for each thread.
const USERS_PER_THREAD: usize = 5;

/// Runs users for a coordinator. Their shares go straight to the databases, and the coordinator
/// hears only that they are staged. What its users keep is on disk by then, so it may be killed at
/// any time.
#[derive(Clone)]
pub struct Worker {
    dispatcher: Arc<DispatcherLink>,
    databases: Arc<ClusterLink>,
    identity: Identity,
    state_root: PathBuf,
}

impl Worker {
    /// Asks the cluster's coordinator for its job, showing user certificate number `certificate`.
    /// Whenever the coordinator is silent for `wait`, the worker gives up.
    pub fn connect(cluster: &Cluster, certificate: usize, wait: Duration) -> Result<Self, Error> {
        let dispatcher = Arc::new(DispatcherLink::new(cluster, Party::User(certificate), wait)?);
        let databases = Arc::new(ClusterLink::new(cluster, Party::User(certificate))?);
        let identity = identity_at(&dispatcher)?;
        Ok(Self { dispatcher, databases, identity, state_root: root_beside(cluster) })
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

    /// Where its users keep their state, and it its [`crate::Secret`].
    pub fn state_folder(&self) -> &Path {
        &self.state_root
    }

    /// Whether a task that was made for `other`'s job is right for this one's too.
    pub fn has_task_of(&self, other: &Self) -> bool {
        let mut earlier = other.identity.clone();
        earlier.settings = self.settings().clone();
        self.settings().seed == other.settings().seed
            && self.identity.change_since(&earlier).is_none()
    }

    /// Runs users until the run is over. `prepare` gives the learner and the range of users for a
    /// job, and is called again whenever the coordinator has another. The learner needs the
    /// coordinator's model and partition, but data for these users only. The incidents are not
    /// told to anyone else.
    pub fn serve<L: Learner + ?Sized, E: From<Error>>(
        &self,
        mut prepare: impl FnMut(&Self) -> Result<(Box<L>, Range<usize>), E>,
    ) -> Result<Incidents, E> {
        let mut worker = self.clone();
        let mut incidents = Incidents::default();
        loop {
            let (learner, users) = prepare(&worker)?;
            match worker.serve_job(learner.as_learner(), users, &mut incidents) {
                Err(Error::JobChanged) => {
                    tracing::info!("the coordinator's job has changed, and is loaded again");
                    worker.identity = identity_at(&worker.dispatcher)?;
                }
                served => return Ok(served.map(|()| incidents)?),
            }
        }
    }

    fn serve_job(
        &self,
        learner: &dyn Learner,
        users: Range<usize>,
        incidents: &mut Incidents,
    ) -> Result<(), Error> {
        let job = Job::new(learner, self.settings())?;
        if job.identity(learner).model != self.identity.model {
            return Err(Error::Job(
                "its model has other shapes, submodels or frozen weights".into(),
            ));
        }
        let mut served = ServedJob {
            job,
            learner,
            worker: self,
            users: users.clone(),
            gathered: None,
            catalog: None,
            held: HeldVisits::default(),
            losses: KeptLosses::default(),
            incidents,
        };
        let batch = USERS_PER_THREAD * rayon::current_num_threads();
        self.dispatcher.serve(users, batch, |assignment| {
            let had_catalog = served.catalog.is_some();
            let mut done = served.carry_out(assignment);
            // The same job may have been installed anew.
            if had_catalog
                && done.as_ref().is_err_and(|error| {
                    error.causes().any(|cause| *cause == Refusal::OtherPlan.into())
                })
            {
                done = served.carry_out(assignment);
            }
            match done {
                Ok(work) => Ok(Report::Done(work)),
                // Only databases' faults are told to the coordinator: others may hold secrets.
                Err(error)
                    if error.causes().any(|cause| !cause.is_locked_out())
                        || matches!(error, Error::Protocol(pruw_protocol::Error::Lies { .. })) =>
                {
                    tracing::warn!("gave back users in round {}: {error}", assignment.round);
                    Ok(Report::GivenBack(error.to_string()))
                }
                Err(error) => Err(error),
            }
        })
    }
}

fn identity_at(dispatcher: &DispatcherLink) -> Result<Identity, Error> {
    serde_json::from_str(&dispatcher.job()?).map_err(|error| Error::Job(error.to_string()))
}

/// A worker's work on one run.
struct ServedJob<'a> {
    job: Job,
    learner: &'a dyn Learner,
    worker: &'a Worker,
    users: Range<usize>,
    /// The stored model whose states have been gathered into one file.
    gathered: Option<Id>,
    /// What the databases hold. It is asked for again after any failure.
    catalog: Option<Arc<Catalog>>,
    held: HeldVisits,
    losses: KeptLosses,
    incidents: &'a mut Incidents,
}

impl ServedJob<'_> {
    fn carry_out(&mut self, assignment: &Assignment) -> Result<Work, Error> {
        let link = &*self.worker.databases;
        let catalog = match self.catalog.take() {
            Some(catalog) => catalog,
            None => pruw_client::describe(link.databases()).over(link)?,
        };
        self.job.check_manifest(catalog.manifest())?;
        let folder = self.state_folder(catalog.manifest().instance)?;
        let access = &PrivateAccess::new(
            &self.job.settings,
            &self.job.tables,
            catalog.clone(),
            assignment.turn,
            &self.held,
        );
        let round = assignment.round;

        let states = WorkerStates::recall(&folder, assignment);
        let mut assignment = assignment.clone();
        assignment.users.retain(|&user| states.can_train(user));
        let recall = &|user| states.state_of(user);
        let Self { ref job, learner, ref losses, .. } = *self;
        let report = UsersTurn { job, learner, access, assignment: &assignment, recall, losses }
            .over(link)?;

        let notices = self.learner.notices();
        report.warn(&self.job, notices, round);
        if self.users.len() == self.worker.users() && !report.kept.is_empty() {
            let root = self.worker.state_root.display();
            notices.warn("state", || {
                format!(
                    "users keep their state in {root}: workers that do not share that folder need \
                 separate ranges of users"
                )
            });
        }
        self.catalog = Some(catalog);
        *self.incidents += report.incidents;
        let PhaseReport { writes, traffic, table_traffic, liars, .. } = report;
        let mut work = Work { writes, traffic, table_traffic, liars, ..Work::default() };
        states.finish(&report.kept, &mut work);
        for problem in &work.state_problems {
            tracing::warn!("{}", describe(problem));
        }
        Ok(work)
    }

    fn state_folder(&mut self, instance: Id) -> Result<StateFolder, Error> {
        let folder = StateFolder::new(&self.worker.state_root, instance);
        if self.gathered != Some(instance) {
            folder.migrate()?;
            match folder.gather() {
                Ok(()) => self.gathered = Some(instance),
                // Any user who lacks its state for this is named when its turn comes.
                Err(fault) => self.learner.notices().warn("gathering", || {
                    format!("cannot gather the states in {}: {fault}", folder.path().display())
                }),
            }
        }
        Ok(folder)
    }
}
