//! Users in a process of their own.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use pruw_client::{HeldVisits, KeptLosses, PrivateAccess, UsersTurn};
use pruw_model::{Error, Identity, Incidents, Job, Learner, PhaseReport, Settings};
use pruw_model::{Seeds, UserStates, own_part};
use pruw_net::{Cluster, Report};
use pruw_protocol::{Assignment, Catalog, Id, Link, Refusal, Work};

use crate::Secret;
use crate::states::check::describe;
use crate::states::folder::{StateFolder, root_beside};
use crate::states::of_worker::WorkerStates;
use crate::worker_keys::{Key, serve_all};

/// Users per assignment, for each thread.
const USERS_PER_THREAD: usize = 5;

/// What a worker's secret is asked for when its users draw. Tasks ask for others.
const DRAWS: [u64; 4] = [u64::MAX; 4];

/// Runs users for a coordinator. Their shares go straight to the databases, and the coordinator
/// hears only that they are staged. What its users keep is on disk by then, so it may be killed at
/// any time.
#[derive(Clone)]
pub struct Worker {
    cluster: Cluster,
    /// There is at least one.
    keys: Vec<Arc<Key>>,
    identity: Identity,
    state_root: PathBuf,
    first_states: UserStates,
}

impl Worker {
    /// Asks the cluster's coordinator for its job, showing user certificate number `certificate`.
    /// Whenever the coordinator is silent for `wait`, the worker gives up.
    pub fn connect(cluster: &Cluster, certificate: usize, wait: Duration) -> Result<Self, Error> {
        Self::connect_all(cluster, &[certificate], wait)
    }

    /// Connects with several `certificates`, and runs the users of each.
    pub fn connect_all(
        cluster: &Cluster,
        certificates: &[usize],
        wait: Duration,
    ) -> Result<Self, Error> {
        let keys = certificates.iter().map(|&number| Key::new(cluster, number, wait).map(Arc::new));
        let keys: Vec<_> = keys.collect::<Result<_, _>>()?;
        Ok(Self {
            cluster: cluster.clone(),
            identity: identity_at(&keys)?,
            keys,
            state_root: root_beside(cluster),
            first_states: UserStates::default(),
        })
    }

    /// The users from the first to the last that its certificates may run.
    pub fn allowed_users(&self) -> Result<Range<usize>, Error> {
        let mut ranges = Vec::new();
        for key in &self.keys {
            ranges.push(self.cluster.users_of(key.number, self.users())?);
        }
        let end = ranges.iter().map(|range| range.end).max().unwrap_or(0).min(self.users());
        Ok(ranges.iter().map(|range| range.start).min().unwrap_or(0).min(end)..end)
    }

    /// Stores what users keep under `folder`, instead of in `state` beside the cluster file.
    pub fn with_state_folder(self, folder: &Path) -> Self {
        Self { state_root: folder.into(), ..self }
    }

    /// Has users who have not trained on this model begin with the `states` that they kept with an earlier one.
    pub fn with_first_states(self, states: &UserStates) -> Self {
        Self { first_states: states.for_another_model(), ..self }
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
                    worker.identity = identity_at(&worker.keys)?;
                }
                served => return Ok(served.map(|()| incidents)?),
            }
        }
    }

    /// Its keys that may run any of these `users`. If none may, the coordinator's log says so.
    fn keys_for(&self, users: &Range<usize>) -> Result<Vec<Arc<Key>>, Error> {
        let mut keys = Vec::new();
        for key in &self.keys {
            let allowed = self.cluster.users_of(key.number, self.users())?;
            if allowed.start < users.end && users.start < allowed.end {
                keys.push(key.clone());
            }
        }
        Ok(if keys.is_empty() { self.keys.clone() } else { keys })
    }

    fn serve_job(
        &self,
        learner: &dyn Learner,
        users: Range<usize>,
        incidents: &mut Incidents,
    ) -> Result<(), Error> {
        let mut job = Job::new(learner, self.settings())?;
        // Its users' writes name what the coordinator has told it.
        job.description = self.identity.task.clone();
        if job.identity(learner).model != self.identity.model {
            return Err(Error::Job(
                "its model has other shapes, submodels or frozen weights".into(),
            ));
        }
        if let Some(policy) = self.cluster.policy() {
            job.check_policy(policy, learner)?;
            let allowed = self.allowed_users()?;
            if users.start < allowed.start || users.end > allowed.end {
                let last = allowed.end.saturating_sub(1);
                return Err(Error::Job(format!(
                    "its certificate may run only users {} to {last}",
                    allowed.start
                )));
            }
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
        serve_all(&self.keys_for(&users)?, users, batch, |key, assignment| {
            let link = key.link(self.settings().route())?;
            let had_catalog = served.catalog.is_some();
            let mut done = served.carry_out(link, assignment);
            // The same job may have been installed anew.
            if had_catalog
                && done.as_ref().is_err_and(|error| {
                    error.causes().any(|cause| *cause == Refusal::OtherPlan.into())
                })
            {
                done = served.carry_out(link, assignment);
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

/// Each key asks, since its offers name the job that it was given.
fn identity_at(keys: &[Arc<Key>]) -> Result<Identity, Error> {
    let mut job = String::new();
    for key in keys {
        job = key.dispatcher.job()?;
    }
    serde_json::from_str(&job).map_err(|error| Error::Job(error.to_string()))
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
    fn carry_out(&mut self, link: &dyn Link, assignment: &Assignment) -> Result<Work, Error> {
        let catalog = match self.catalog.take() {
            Some(catalog) => catalog,
            None => pruw_client::describe(link.databases()).over(link)?,
        };
        self.job.check_manifest(catalog.manifest())?;
        let folder = self.state_folder(catalog.manifest().instance)?;
        let access = &PrivateAccess::for_users(
            &self.job,
            assignment,
            catalog.clone(),
            link.sealing(),
            &self.held,
        );
        let round = assignment.round;

        let states = WorkerStates::recall(&folder, assignment);
        let mut assignment = assignment.clone();
        assignment.users.retain(|&user| states.can_train(user));
        let recall = &|user| states.state_of(user);
        folder.losses().before(&assignment, &self.losses);
        let Self { ref job, learner, ref losses, .. } = *self;
        let report = UsersTurn {
            job,
            learner,
            access,
            assignment: &assignment,
            recall,
            secure: &|_| Ok(()),
            losses,
        }
        .over(link)?;

        if self.job.settings.federated_loss {
            folder.losses().after(&assignment, &self.losses)?;
        }
        let notices = self.learner.notices();
        report.warn(&self.job, notices, round);
        if self.users.len() == self.worker.users()
            && self.worker.cluster.policy().is_none()
            && report.kept.iter().any(|(_, state)| own_part(state).is_some())
        {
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
            if self.worker.cluster.policy().is_some() {
                let secret = Secret::in_folder(&self.worker.state_root)?;
                self.job.seeds = Seeds::of_party(secret.seed(DRAWS), instance);
            }
            folder.migrate()?;
            folder.begin_with(&self.worker.first_states)?;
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
