//! Where the coordinator hands users out to workers, who pull them and may be killed at any time.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use pruw_database::Role;
use pruw_protocol::{Assignment, Work};
use sha2::{Digest, Sha256};
use tokio::sync::watch;
use tokio::time::timeout;
use tonic::{Request, Response, Status};

use crate::certificates::sender_of;
use crate::gateway;
use crate::leases::{Leases, Progress, Times};
use crate::proto::{Empty, FinishRequest, JobReply, Lease, NextReply, Offer, dispatcher_server};
use crate::ranges::Ranges;
use crate::transport::{Listener, RUNTIME};
use crate::{Cluster, Error, Party, Report, transport};

pub(crate) const HEARTBEAT: Duration = Duration::from_millis(500);
pub(crate) const LONG_POLL: Duration = Duration::from_secs(2);
/// The share of the cluster's patience for which a lease outlives its last heartbeat.
const SILENCE_SHARE: f64 = 0.3;
/// How long the coordinator waits when no worker at all is there.
const WAIT_FOR_ANY: Duration = Duration::from_secs(120);
/// Users wait so many times the cluster's patience for their own worker, while others are there.
const PATIENCES_FOR_A_RESTART: u32 = 12;
/// How long it stays after the run, so that workers between two calls hear of its end.
const LINGER: Duration = Duration::from_millis(300);

const LONGEST_TEXT: usize = 600;

/// What stands for a job in offers and assignments.
pub(crate) fn job_id(job: &str) -> Vec<u8> {
    Sha256::digest(job).to_vec()
}

struct Shared {
    leases: Leases,
    finished: bool,
}

/// The coordinator's server for workers.
pub struct Dispatcher {
    shared: Arc<watch::Sender<Shared>>,
    stop: Arc<AtomicBool>,
    patience: Duration,
    _listener: Listener,
}

impl Dispatcher {
    /// Listens on `listen`, or else on loopback at the coordinator's port in the cluster file.
    /// Workers that ask are given `job`, and only those who have it are given any of so many `users`.
    pub fn start(
        cluster: &Cluster,
        listen: Option<SocketAddr>,
        job: String,
        users: usize,
    ) -> Result<Self, Error> {
        let ranges = cluster.ranges(users)?;
        let patience = cluster.patience();
        let leases = Leases::new(Times {
            silence: patience.mul_f64(SILENCE_SHARE).max(3 * HEARTBEAT),
            poll: LONG_POLL,
            deadline: cluster.lease(),
            patience,
            without_workers: WAIT_FOR_ANY,
            for_own_worker: Some(PATIENCES_FOR_A_RESTART * patience),
        });
        let shared = Arc::new(watch::Sender::new(Shared { leases, finished: false }));
        let service = Service {
            cluster: cluster.clone(),
            ranges,
            shared: shared.clone(),
            job_id: job_id(&job),
            job,
        };
        let gateway = gateway::service(cluster, Party::Coordinator)?;
        let listener = Listener::start(
            cluster,
            Party::Coordinator,
            cluster.coordinator(),
            listen,
            |server| {
                server
                    .add_service(dispatcher_server::DispatcherServer::new(service))
                    .add_service(gateway)
            },
        )?;
        tracing::info!(address = %listener.address, "listening for workers");
        Ok(Self { shared, stop: Arc::default(), patience, _listener: listener })
    }

    /// Has [`Dispatcher::assign`] give up once `stop` is set: at once if no worker is busy, and else
    /// after the cluster's patience.
    pub fn stop_on(&mut self, stop: Arc<AtomicBool>) {
        self.stop = stop;
    }

    /// Has users count as dropped if no worker takes them within the cluster's patience.
    pub fn allow_missing_users(&mut self) {
        self.shared.send_modify(|shared| shared.leases.times.for_own_worker = None);
    }

    /// Has workers carry out `assignment`. Users count as dropped if their worker does not finish them within its
    /// lease. The result names those whom no worker has taken.
    pub fn assign(&self, assignment: Assignment) -> Result<Work, Error> {
        let round = assignment.round;
        self.shared.send_modify(|shared| shared.leases.open(assignment, Instant::now()));
        let mut changes = self.shared.subscribe();
        let mut has_said = false;
        let mut stopped = None;
        loop {
            let mut progress = Progress::Busy;
            changes.mark_unchanged();
            self.shared.send_if_modified(|shared| {
                progress = shared.leases.check(Instant::now());
                false
            });
            let is_waiting = match progress {
                Progress::Done(work) => return Ok(work),
                Progress::NoWorker => return Err(Error::NoWorker(WAIT_FOR_ANY.as_secs())),
                Progress::Waiting(idle) => idle > HEARTBEAT,
                Progress::Busy => false,
            };
            if is_waiting && !std::mem::replace(&mut has_said, true) {
                let users = self.shared.borrow().leases.waiting_users();
                tracing::info!("round {round} is waiting for workers to run users {users}");
            }
            if self.stop.load(Relaxed)
                && (is_waiting
                    || stopped.get_or_insert_with(Instant::now).elapsed() > self.patience)
            {
                self.shared.send_modify(|shared| shared.leases.close());
                return Err(Error::Interrupted);
            }
            if RUNTIME.block_on(async { timeout(HEARTBEAT, changes.changed()).await }).is_err() {
                // Time alone can free users, or show that a tallier is lost.
                self.shared.send_modify(|_| {});
            }
        }
    }

    /// Tells the workers that the run is over. Without this they wait for a coordinator to resume.
    pub fn finish(self) {
        self.shared.send_modify(|shared| shared.finished = true);
        std::thread::sleep(LINGER);
    }
}

struct Service {
    cluster: Cluster,
    ranges: Ranges,
    job: String,
    job_id: Vec<u8>,
    shared: Arc<watch::Sender<Shared>>,
}

impl Service {
    /// The fingerprint of the caller's certificate, if that is listed.
    fn admit<T>(&self, request: &Request<T>) -> Result<String, Status> {
        let caller = transport::caller(request);
        match self.cluster.role(&caller) {
            // The job holds the run's seed.
            Some(Role::Reader | Role::Gateway) => {
                Err(Status::permission_denied("this certificate may only read"))
            }
            Some(_) => Ok(caller),
            None => {
                Err(Status::permission_denied("the cluster file does not list this certificate"))
            }
        }
    }

    /// The answer to an offer, unless it must wait.
    fn answer(
        &self,
        shared: &mut Shared,
        offer: &Offer,
        caller: &str,
        worker: SocketAddr,
        id: u64,
    ) -> Option<NextReply> {
        if shared.finished {
            return Some(NextReply { finished: true, ..Default::default() });
        }
        let allowed = self.ranges.get(caller).cloned().unwrap_or_default();
        let users =
            allowed.start.max(offer.first_user as usize)..allowed.end.min(offer.end_user as usize);
        if shared.leases.is_new(worker) {
            if users.is_empty() {
                tracing::warn!(
                    "the worker at {worker} offers no user that its certificate may run"
                );
            } else {
                let last = users.end - 1;
                tracing::info!("the worker at {worker} runs users {} to {last}", users.start);
            }
        }
        let assignment =
            shared.leases.lease(worker, users, offer.most_users as usize, id, Instant::now())?;
        let assignment =
            postcard::to_allocvec(&assignment).expect("an assignment has a known length");
        Some(NextReply { lease: id, assignment: Some(assignment), ..NextReply::default() })
    }
}

#[tonic::async_trait]
impl dispatcher_server::Dispatcher for Service {
    async fn job(&self, request: Request<Empty>) -> Result<Response<JobReply>, Status> {
        self.admit(&request)?;
        Ok(Response::new(JobReply { json: self.job.clone() }))
    }

    async fn next(&self, request: Request<Offer>) -> Result<Response<NextReply>, Status> {
        let caller = self.admit(&request)?;
        let worker = request.remote_addr().ok_or(Status::internal("the caller has no address"))?;
        let offer = request.into_inner();
        let mut changes = self.shared.subscribe();
        let id = getrandom::u64().map_err(|error| Status::internal(error.to_string()))?;
        let wait_for_work = async {
            // An offer for another job gets nothing, and its worker then asks what the job is.
            if offer.job != self.job_id {
                return NextReply::default();
            }
            loop {
                let mut given = None;
                self.shared.send_if_modified(|shared| {
                    given = self.answer(shared, &offer, &caller, worker, id);
                    given.is_some()
                });
                if let Some(given) = given {
                    return given;
                }
                if changes.changed().await.is_err() {
                    break;
                }
            }
            NextReply::default()
        };
        let given = timeout(LONG_POLL, wait_for_work).await.unwrap_or_default();
        Ok(Response::new(NextReply { job: self.job_id.clone(), ..given }))
    }

    async fn heartbeat(&self, request: Request<Lease>) -> Result<Response<Empty>, Status> {
        self.admit(&request)?;
        self.shared.send_if_modified(|shared| {
            shared.leases.heartbeat(request.get_ref().id, Instant::now());
            false
        });
        Ok(Response::new(Empty {}))
    }

    async fn finish(&self, request: Request<FinishRequest>) -> Result<Response<Empty>, Status> {
        let author = sender_of(&self.admit(&request)?);
        let FinishRequest { lease, report } = request.into_inner();
        let mut report = postcard::from_bytes(&report)
            .map_err(|error| Status::invalid_argument(error.to_string()))?;
        if let Report::Done(work) = &mut report {
            work.authors = work.writes.iter().map(|(user, _)| (*user, author)).collect();
        }
        self.shared
            .send_modify(|shared| shared.leases.report(lease, printable(report), Instant::now()));
        Ok(Response::new(Empty {}))
    }
}

/// A worker's `report` with its texts fit for a log: each is one short line.
fn printable(mut report: Report) -> Report {
    let texts = match &mut report {
        Report::Done(work) => work
            .state_problems
            .iter_mut()
            .flat_map(|one| [&mut one.folder, &mut one.cause])
            .collect(),
        Report::GivenBack(cause) => vec![cause],
    };
    for text in texts {
        *text = text.chars().filter(|letter| !letter.is_control()).take(LONGEST_TEXT).collect();
    }
    report
}
