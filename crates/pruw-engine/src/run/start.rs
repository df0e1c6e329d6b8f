//! Setting a run up: anew, from a checkpoint, or on a cluster.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use pruw_net::{Cluster, Dispatcher};
use pruw_protocol::Tap;

use super::cluster::ClusterStart;
use super::{Ledger, Progress, Run};
use crate::error::require;
use crate::finish::noise::Account;
use crate::finish::stepper::Stepper;
use crate::job::Job;
use crate::saved::memory::{Memory, MemoryFolder};
use crate::saved::states::StateFolder;
use crate::saved::{checkpoint, states};
use crate::store::{Design, ModelPart, PlainStore, PrivateStore, Store, Values};
use crate::{Draft, Error, Learner, Mode, Settings, States};

const MAX_STAGED_BYTES: usize = 16 << 30;

/// Where a run starts from and where it keeps its model.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// A file from [`Run::save`] to go on from. Only `rounds`, `eval_every`, `noise`,
    /// `verify_writes` and the simulated outages and liars may differ from its settings.
    pub checkpoint: Option<PathBuf>,
    /// Database servers to use instead of databases in this process.
    pub cluster: Option<Cluster>,
    /// Go on with the model that the cluster holds, if any. A checkpoint implies this.
    pub resume_cluster: bool,
    /// Leave the users to [`crate::Worker`]s instead of running them in this process.
    pub workers: bool,
    /// Where to listen for workers; by default on loopback.
    pub listen: Option<SocketAddr>,
    /// Once this is set, a round that waits for workers ends with [`pruw_net::Error::Interrupted`].
    pub stop: Option<Arc<AtomicBool>>,
    /// Facts to add to the task's description, such as its flags.
    pub description: BTreeMap<String, String>,
}

impl<L: Learner + ?Sized> Run<L> {
    /// Checks everything, and stores the first model unless there is one to go on from.
    pub fn new(draft: Draft<L>, settings: &Settings, options: &RunOptions) -> Result<Self, Error> {
        Self::start(draft, settings, options, None)
    }

    pub(crate) fn start(
        draft: Draft<L>,
        settings: &Settings,
        options: &RunOptions,
        tap: Option<Tap>,
    ) -> Result<Self, Error> {
        let start = Instant::now();
        check_cluster(settings, options)?;
        let is_old_cluster =
            options.cluster.as_ref().map(Cluster::is_from_version_0_1).transpose()? == Some(true);
        let Draft { learner, first } = draft;
        let mut job = Job::new(learner, settings)?;
        job.description.extend(options.description.clone());
        job.check_bound(&first)?;
        let (parts, identity) = (job.parts(), job.identity());
        let design = (settings.mode == Mode::Private)
            .then(|| Design::new(&job.settings, &parts))
            .transpose()?;
        if options.cluster.is_none() {
            check_staged_bytes(settings, &parts, design.as_ref())?;
        }
        let values: Vec<Values> = [first.submodels, first.shared]
            .into_iter()
            .take(parts.len())
            .map(|part| job.arithmetic.stored(part))
            .collect();
        let (mut progress, mut contents) = (Progress::default(), None);
        let (mut states, mut state_folder) = (States::default(), None);
        let (mut memory, mut memory_folder) = (None, None);
        if let Some(path) = &options.checkpoint {
            let saved = checkpoint::load(path, &identity)?;
            progress = saved.progress;
            contents = Some(saved.contents);
            states = saved.states;
            memory = saved.memory;
        }
        // An ε that is out of reach must not leave a model installed.
        if !options.resume_cluster {
            Account::of(&job, progress.ledger.dp_noise, true)?;
        }

        // Bind first: a taken port must not leave a model installed.
        let job_text = identity.for_workers();
        let with_workers = options.cluster.as_ref().filter(|_| options.workers);
        let mut dispatcher = with_workers
            .map(|cluster| Dispatcher::start(cluster, options.listen, job_text))
            .transpose()?;

        if let (Some(dispatcher), Some(stop)) = (&mut dispatcher, &options.stop) {
            dispatcher.stop_on(stop.clone());
        }

        let store: Box<dyn Store> = match (design, &options.cluster, contents) {
            (None, _, None) => Box::new(PlainStore::new(settings, &parts, values, tap)),
            (None, _, Some(contents)) => {
                Box::new(PlainStore::restore(settings, &parts, contents.buffers)?)
            }
            (Some(design), None, contents) => {
                let contents = contents.map_or_else(|| design.share(values, String::new()), Ok)?;
                let store = PrivateStore::in_process(design, contents, tap)?;
                store.simulate_liars(settings);
                job.check_manifest(store.manifest())?;
                Box::new(store)
            }
            (Some(design), Some(cluster), contents) => {
                let start =
                    ClusterStart { cluster, options, job: &job, dispatcher: dispatcher.as_ref() };
                let store = start.store(design, values, contents.is_some(), &mut progress)?;
                let folder =
                    StateFolder::new(&states::root_beside(cluster), store.manifest().instance);
                memory_folder = Some(folder.of_coordinator());
                if !options.workers {
                    // The cluster may be a round ahead of the checkpoint.
                    states.0.extend(folder.all_before(progress.ledger.rounds + 1)?.0);
                    state_folder = Some(folder);
                }
                Box::new(store)
            }
        };
        check_rounds(settings, progress.ledger.rounds)?;
        if settings.mode == Mode::Private {
            progress.ledger.verifies =
                Some(verifies(&job, &progress.ledger, is_old_cluster, options));
        }
        if progress.apart.setup == 0 {
            progress.apart.setup = store.coordinator_bytes();
        }
        tracing::info!("the partition makes {}", job.learner.anatomy());
        let stepper = stepper(&job, &mut progress.ledger, memory, memory_folder.as_ref())?;
        if job.settings.scheme.is_some() && job.settings.liars > 0 {
            job.learner.notices().warn("liars", || {
                "`liars` corrects reads, but not the relay scheme's sums: a database that falsifies those spoils the model, unless `step_limit` drops the step".into()
            });
        }
        let mut run = Self {
            job,
            store,
            dispatcher,
            progress,
            states,
            state_folder,
            stepper,
            memory_folder,
            failed_users: 0,
            last_rows: None,
        };
        run.dismiss_workers_if_finished();
        run.progress.seconds += start.elapsed().as_secs_f64();
        Ok(run)
    }
}

/// The stepper of a job that needs one. Its memory is in the `folder` on a cluster, and otherwise
/// was `saved` in the checkpoint.
pub(super) fn stepper<L: Learner + ?Sized>(
    job: &Job<L>,
    ledger: &mut Ledger,
    saved: Option<Memory>,
    folder: Option<&MemoryFolder>,
) -> Result<Option<Stepper>, Error> {
    if !job.needs_step() {
        return Ok(None);
    }
    let memory = match folder.zip(ledger.memory) {
        Some((folder, id)) => Some(folder.load(ledger.rounds, id)?),
        None => saved,
    };
    if let Some(traffic) = memory.as_ref().and_then(|memory| memory.traffic) {
        ledger.traffic = traffic;
    }
    let account = Account::of(job, ledger.dp_noise, folder.is_none())?;
    ledger.dp_noise = account.as_ref().map(|account| account.noise);
    Stepper::new(job, memory, account).map(Some)
}

/// Whether a private run that has come to `ledger` verifies its writes.
fn verifies<L: Learner + ?Sized>(
    job: &Job<L>,
    ledger: &Ledger,
    is_old_cluster: bool,
    options: &RunOptions,
) -> bool {
    let usual = ledger.verifies.unwrap_or(ledger.rounds == 0 && !is_old_cluster);
    if job.settings.verify_writes.is_none() && !usual && options.cluster.is_some() {
        job.learner.notices().warn("unverified", || {
            "writes are not verified, so one malformed write destroys the model: once no party runs version 0.1.0, set `verify_writes`".into()
        });
    }
    job.settings.verify_writes.unwrap_or(usual)
}

pub(super) fn check_rounds(settings: &Settings, done: usize) -> Result<(), Error> {
    require(
        settings.rounds >= done,
        "rounds",
        format!("at least the {done} already trained"),
        settings.rounds,
    )
}

/// A round keeps all its updates until the commit.
fn check_staged_bytes(
    settings: &Settings,
    parts: &[ModelPart],
    design: Option<&Design>,
) -> Result<(), Error> {
    let in_the_clear =
        parts.iter().map(|part| part.visits * part.shape.len * size_of::<f32>()).sum();
    let per_user: usize =
        design.map_or(in_the_clear, |design| design.private_bytes().total().div_ceil(2));
    let most = (MAX_STAGED_BYTES / per_user).max(1);
    let rule =
        format!("at most {most} in {} mode, for a round's updates to fit in 16 GiB", settings.mode);
    require(settings.cohort <= most, "cohort", rule, settings.cohort)
}

fn check_cluster(settings: &Settings, options: &RunOptions) -> Result<(), Error> {
    let Some(cluster) = &options.cluster else {
        return require(!options.workers, "workers", "used with a cluster", "without one");
    };
    let (servers, listed) = (cluster.databases().len(), settings.capacities.databases());
    require(settings.mode == Mode::Private, "mode", "private on a cluster", settings.mode)?;
    require(
        listed == servers,
        "capacities",
        format!("given for the cluster's {servers} databases"),
        listed,
    )?;
    require(
        settings.lying_databases == 0,
        "lying_databases",
        "0 on a cluster, whose servers are real",
        settings.lying_databases,
    )?;
    require(
        settings.malformed_rate == 0.0 || !options.workers,
        "malformed_rate",
        "0 with workers, whose users are real",
        settings.malformed_rate,
    )?;
    require(
        settings.outage_rate == 0.0,
        "outage_rate",
        "0 on a cluster, whose outages are real",
        settings.outage_rate,
    )
}
