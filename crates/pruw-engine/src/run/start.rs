//! Setting a run up: anew, from a checkpoint, or on a cluster.

use std::fs;
use std::sync::Arc;
use std::time::Instant;

use pruw_coordinator::{
    Account, Contents, Design, Finish, Progress, Store, TrainingLoop, Turns, Users,
};
use pruw_coordinator::{DeskMemory, RoundRecord};
use pruw_model::storage::Values;
use pruw_model::tables::Rows;
use pruw_model::{Breach, Policy, Seeds};
use pruw_model::{Error, Identity, Job, Learner, NewLearner, Settings, UserStates, verification};
use pruw_net::Cluster;
use pruw_net::{ClusterLink, Party};
use pruw_protocol::Verification;
use pruw_sim::SimulatedFleet;
use pruw_sim::{PlainStore, Reach, SimulatedUsers, Tap, private_store};

use super::cluster::ClusterStart;
use super::options::with_defaults_of;
use super::options::{check_cluster, check_rounds};
use super::users::ClusterUsers;
use crate::footprint::check_staged_bytes;
use crate::reading::files::Card;
use crate::saved::checkpoint::{Checkpoint, DAMAGED};
use crate::saved::memory::CoordinatorFiles;
use crate::saved::round_log::RoundLog;
use crate::states::folder::{StateFolder, root_beside};
use crate::states::of_simulation::SimulatedStates;
use crate::{Run, RunOptions, States};

impl<L: Learner + ?Sized> Run<L> {
    /// Checks everything, and stores the first model unless there is one to go on from.
    pub fn new(
        built: NewLearner<L>,
        settings: &Settings,
        options: &RunOptions,
    ) -> Result<Self, Error> {
        Self::start(built, settings, options, None)
    }

    /// The `tap` sees what databases in this process receive from users.
    pub(crate) fn start(
        NewLearner { learner, first }: NewLearner<L>,
        settings: &Settings,
        options: &RunOptions,
        tap: Option<Tap>,
    ) -> Result<Self, Error> {
        let Started { training, design, identity, round_log, last_record } =
            set_up(learner.as_learner(), first, settings, options, tap)?;
        let mut run = Self {
            learner,
            training,
            design,
            identity,
            last_rows: None,
            is_stopped: false,
            round_log,
        };
        // A run may have ended between a commit and what is measured after it.
        if !run.history().is_empty() {
            run.complete_round(last_record).map_err(|error| run.explained(error))?;
        }
        if run.is_finished() {
            run.training.users.dismiss();
        }
        Ok(run)
    }
}

struct Started {
    training: TrainingLoop,
    design: Option<Design>,
    identity: Identity,
    round_log: RoundLog,
    /// On a cluster, that of the last round that was committed.
    last_record: Option<RoundRecord>,
}

/// Where a run's model is, and who trains it.
struct Parties {
    store: Box<dyn Store>,
    /// How the model is stored, in private mode. A resumed model keeps its own layouts.
    design: Option<Design>,
    users: Box<dyn Users>,
    /// Only a cluster's coordinator has files.
    files: Option<CoordinatorFiles>,
    last_record: Option<RoundRecord>,
}

fn set_up(
    learner: &dyn Learner,
    first: Rows,
    settings: &Settings,
    options: &RunOptions,
    tap: Option<Tap>,
) -> Result<Started, Error> {
    let start = Instant::now();
    check_cluster(settings, options)?;
    let policy = options.cluster.as_ref().and_then(Cluster::policy);
    let mut job = Job::new(learner, &with_defaults_of(options.cluster.as_ref(), settings))
        .map_err(|error| match error {
            // A stored model cannot change its scheme.
            Error::Setting { name: "scheme", .. } if options.checkpoint.is_some() => {
                Error::Changed(error.to_string())
            }
            other => other,
        })?;
    let settings = &job.settings.clone();
    job.description.extend(options.description.clone());
    let first = carried_over(first, learner, options)?;
    job.check_bound(learner.schema(), &first)?;
    let identity = job.identity(learner).with_tensors(learner);
    let design =
        settings.mode.is_private().then(|| Design::resolved(settings, &job.resolved, &job.tables));
    let mut design = design.transpose()?;
    if let (Some(policy), Some(design)) = (policy, &mut design) {
        design.rules = (!policy.unchecked).then(|| job.rules());
        check_policy(policy, &job, learner, design).map_err(|breach| {
            if options.resume_cluster || options.checkpoint.is_some() {
                Error::StoredBeforePolicy(breach)
            } else {
                Error::Policy(breach)
            }
        })?;
    }
    if policy.is_some_and(|policy| !policy.unchecked)
        && !options.cluster.as_ref().is_some_and(Cluster::pins_keys)
    {
        return Err(Breach::Unpinned.into());
    }
    if options.cluster.is_none() {
        check_staged_bytes(settings, &job.tables, design.as_ref())?;
        learner.start_processes()?;
    }
    let first = learner.schema().unjoin(first).into_iter();
    let first: Vec<Values> = first.map(|table| job.arithmetic.stored(table)).collect();

    let (mut progress, contents, mut states, memory) = match &options.checkpoint {
        Some(path) => {
            let saved =
                Checkpoint::load(path, &identity).map_err(|error| with_remedy(error, options))?;
            (saved.progress, Some(saved.contents), saved.states, saved.memory)
        }
        None => Default::default(),
    };
    if let (Some(earlier), None) = (&options.first_states, &options.checkpoint) {
        states = States::first_from(earlier, learner.users())?;
    }
    // An ε that is out of reach must not leave a model installed.
    if !options.resume_cluster {
        Account::of(&job, learner, progress.ledger.dp_noise, true)?;
    }
    let Parties { store, design, users, files, last_record } = match (design, &options.cluster) {
        (Some(design), Some(cluster)) => {
            let start = ClusterStart { cluster, options, job: &job, learner, identity: &identity };
            on_cluster(&start, design, first, states, &mut progress)?
        }
        (design, _) => {
            in_process(&job, design, first, contents, (states, progress.fleet.take()), tap)?
        }
    };

    check_rounds(settings, progress.ledger.rounds)?;
    let verification =
        verification(settings, progress.ledger.verifies.filter(|_| policy.is_none()));
    if let (Some(cluster), Some(instance), Some(_)) = (&options.cluster, progress.instance, policy)
    {
        job.seeds = Seeds::of_party(cluster.drawing_key()?, instance);
    }
    if settings.mode.is_private() {
        progress.ledger.verifies = Some(verification == Verification::On);
    }
    if progress.is_on_cluster()
        && settings.verify_writes.is_none()
        && verification == Verification::Off
    {
        learner.notices().warn("unverified", || "this run has not verified its writes so far, so one malformed write destroys the model: set `verify_writes`".into());
    }
    if progress.coordinator_bytes.setup == 0 {
        progress.coordinator_bytes.setup = store.coordinator_bytes();
    }
    tracing::info!("the partition makes {}", learner.schema());
    let memory = files.as_ref().map_or(Ok(memory), |files| files.memories.of(&progress.ledger))?;
    let finish = Finish::new(&job, learner, &mut progress.ledger, memory, files.is_none())?;
    let round_log = files.as_ref().map(|files| files.rounds.clone()).unwrap_or_default();
    if job.relays() && settings.liars > 0 && !settings.has_checks() {
        learner.notices().warn("liars", || {
            "`liars` corrects reads, but without `checks` not the relay scheme's sums: a database that falsifies those \
             spoils the model, unless `step_limit` drops the step"
                .into()
        });
    }
    if settings.dp_clip.is_some() && settings.has_totals() {
        learner.notices().warn("totals", || {
            "ε does not cover the totals of what users measure, which get no noise".into()
        });
    }
    progress.seconds += start.elapsed().as_secs_f64();
    let training = TrainingLoop {
        job,
        store,
        users,
        finish,
        verification,
        progress,
        disk: files.map(|files| Box::new(files) as _),
        allows_fresh_states: options.fresh_states,
        insists_on_veil: policy.is_some(),
        failed_users: 0,
        garbage: Default::default(),
    };
    training.report_defences(learner.notices());
    Ok(Started { training, design, identity, round_log, last_record })
}

/// A run that a guarded cluster refuses must not leave a model installed.
fn check_policy(
    policy: Policy,
    job: &Job,
    learner: &dyn Learner,
    design: &Design,
) -> Result<(), Breach> {
    job.check_policy(policy, learner)?;
    design.check_affords_veil()
}

/// The `first` rows, with those of any earlier model that the `options` name.
fn carried_over(first: Rows, learner: &dyn Learner, options: &RunOptions) -> Result<Rows, Error> {
    let Some((card, export)) = &options.weights_by_name else { return Ok(first) };
    let (rows, taken) = Card::load(card)?.carry_over(
        &fs::read(export).map_err(Error::io(export))?,
        learner.schema(),
        first,
    )?;
    tracing::info!(target: "pruw_engine", "{taken} rows start from the earlier model");
    Ok(rows)
}

/// Adds what to do about a checkpoint, if the `error` is that it is damaged.
fn with_remedy(error: Error, options: &RunOptions) -> Error {
    let remedy = match &options.cluster {
        Some(_) => {
            "Delete it and resume: the cluster has the model, and the coordinator's state has the records"
        }
        None => "Restore it, or delete it to train again from the first round",
    };
    match error {
        Error::File { path, problem } if problem.starts_with(DAMAGED) => {
            Error::file(&path, format!("{problem}. {remedy}"))
        }
        other => other,
    }
}

/// Stores the `saved` model in this process, or else the `first` one.
fn in_process(
    job: &Job,
    design: Option<Design>,
    first: Vec<Values>,
    saved: Option<Contents>,
    (states, fleet): (UserStates, Option<(f64, DeskMemory)>),
    tap: Option<Tap>,
) -> Result<Parties, Error> {
    let users_with = |reach| -> Box<dyn Users> {
        let users = SimulatedUsers::new(reach, states);
        match job.settings.online {
            Some(share) => Box::new(SimulatedFleet::new(users, job.settings.seed, share, fleet)),
            None => Box::new(users),
        }
    };
    let Some(design) = design else {
        let store = match saved {
            Some(contents) => PlainStore::restore(&job.settings, &job.tables, contents.buffers)?,
            None => PlainStore::new(&job.settings, &job.tables, first, tap),
        };
        let users = users_with(Reach::Plain(store.clone()));
        return Ok(Parties {
            store: Box::new(store),
            design: None,
            users,
            files: None,
            last_record: None,
        });
    };
    let contents = match saved {
        Some(contents) => contents,
        None => design.share(first, String::new())?,
    };
    let (store, reach) = private_store(design, contents, tap)?;
    job.check_manifest(store.coordinator.catalog().manifest())?;
    let users = users_with(reach);
    let design = Some(store.design.clone());
    Ok(Parties { store: Box::new(store), design, users, files: None, last_record: None })
}

fn on_cluster(
    start: &ClusterStart,
    design: Design,
    first: Vec<Values>,
    mut states: UserStates,
    progress: &mut Progress,
) -> Result<Parties, Error> {
    let dispatcher = start.dispatcher()?;

    let link = Arc::new(ClusterLink::new(start.cluster, Party::Coordinator)?);
    let reception = start.reception(link.clone())?;
    let saved_rounds = progress.ledger.rounds;
    let (store, reach) = start.store(link, design, first, progress)?;
    let had_turns = progress.turns.as_ref().map(Turns::unchecked_until);
    let folder = StateFolder::new(
        &root_beside(start.cluster),
        store.coordinator.catalog().manifest().instance,
    );
    let memories = folder.of_coordinator();
    let rounds =
        RoundLog { folder: start.options.journal.clone(), history: Some(memories.history()) };
    let last_record = rounds.catch_up(progress, saved_rounds)?;
    let turns = progress.turns.get_or_insert_default();
    let unchecked = turns.unchecked_until();
    if progress.ledger.keeps_states && unchecked > had_turns.unwrap_or(0) {
        let gap = format!(
            "there is no record here of who trained up to round {unchecked}, so a state that is lost or stale would not be noticed"
        );
        if unchecked > saved_rounds && !start.options.fresh_states {
            return Err(Error::Resume(format!(
                "{gap}: resume from the run's own folder, restore the coordinator's state folder, or accept that with --fresh-states"
            )));
        }
        start.learner.notices().warn("unchecked states", || gap);
    }
    let mut on_disk = None;
    if dispatcher.is_none() && reception.is_none() {
        if start.options.checkpoint.is_none() {
            folder.begin_with(&states)?;
        }
        let allows_fresh = start.options.fresh_states
            || (start.job.resolved.holds_rows && !progress.ledger.keeps_states);
        on_disk =
            Some(SimulatedStates::open(folder, &mut states, saved_rounds, turns, allows_fresh)?);
    }
    let in_process = SimulatedUsers::new(reach, states);
    let users: Box<dyn Users> = match reception {
        Some(reception) => {
            Box::new(start.devices(reception, &store, in_process, &memories, &progress.ledger)?)
        }
        None => Box::new(ClusterUsers { in_process, on_disk, dispatcher }),
    };
    let design = Some(store.design.clone());
    Ok(Parties {
        store: Box::new(store),
        design,
        users,
        files: Some(CoordinatorFiles { rounds, memories }),
        last_record,
    })
}
