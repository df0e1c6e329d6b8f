//! Where the coordinator hands users out to workers.
//!
//! Workers pull, and hold what they take on a lease. When one falls silent its users go to the
//! next, and only one report per user counts, so a worker may be killed at any time.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::time::timeout;
use tonic::{Request, Response, Status};

use crate::proto::{self, Empty, JobReply, Lease, Offer, Report, coordinator_server};
use crate::transport::{self, Listener, RUNTIME};
use crate::{Assignment, Cluster, Error, Party, Work};

pub(crate) const HEARTBEAT: Duration = Duration::from_millis(500);
pub(crate) const LONG_POLL: Duration = Duration::from_secs(2);
/// The share of the cluster's patience for which a lease outlives its last heartbeat.
const LEASE_SHARE: f64 = 0.3;
/// How long the coordinator waits when no worker at all shows up.
const FIRST_WORKER_WAIT: Duration = Duration::from_secs(120);
/// How long it stays after the run, so that workers between two calls hear of its end.
const LINGER: Duration = Duration::from_millis(300);

#[derive(Default)]
struct Board {
    /// The open assignment, with the users that nobody has taken.
    open: Option<Assignment>,
    leases: HashMap<u64, (Instant, Vec<usize>)>,
    done: Work,
    failure: Option<String>,
    finished: bool,
}

impl Board {
    fn lease(&mut self, offer: &Offer, id: u64) -> Option<proto::Assignment> {
        let open = self.open.as_mut()?;
        let offered =
            |user: &mut usize| (offer.first_user..offer.end_user).contains(&(*user as u64));
        let users: Vec<usize> =
            open.users.extract_if(.., offered).take(offer.most_users as usize).collect();
        if users.is_empty() {
            return None;
        }
        self.leases.insert(id, (Instant::now(), users.clone()));
        Some(Assignment::new(open.phase, open.round, open.turn, users).to_proto(id))
    }

    fn expire(&mut self, after: Duration) -> bool {
        let expired = self.leases.extract_if(|_, (heard, _)| heard.elapsed() > after);
        let users: Vec<usize> = expired.flat_map(|(_, (_, users))| users).collect();
        self.open.iter_mut().for_each(|open| open.users.extend(&users));
        !users.is_empty()
    }
}

/// The coordinator's server for workers.
pub struct Desk {
    board: Arc<watch::Sender<Board>>,
    patience: Duration,
    _listener: Listener,
}

impl Desk {
    /// Listens on `listen`, or else on loopback at the coordinator's port in the cluster file.
    /// Workers that ask are given `job`.
    pub fn start(
        cluster: &Cluster,
        listen: Option<SocketAddr>,
        job: String,
    ) -> Result<Self, Error> {
        let board = Arc::new(watch::Sender::new(Board::default()));
        let service = Service { cluster: cluster.clone(), board: board.clone(), job };
        let listener = Listener::start(
            cluster,
            Party::Coordinator,
            cluster.coordinator(),
            listen,
            |server| server.add_service(coordinator_server::CoordinatorServer::new(service)),
        )?;
        Ok(Self { board, patience: cluster.patience(), _listener: listener })
    }

    /// Has workers carry out `assignment`. Users that no worker takes within the cluster's
    /// patience are left out, as if they had dropped out.
    pub fn assign(&self, assignment: Assignment) -> Result<Work, Error> {
        let everyone = assignment.users.len();
        self.board.send_replace(Board { open: Some(assignment), ..Board::default() });
        let lease = self.patience.mul_f64(LEASE_SHARE).max(3 * HEARTBEAT);
        let (mut changes, mut last_busy) = (self.board.subscribe(), Instant::now());
        let waiting = loop {
            self.board.send_if_modified(|board| board.expire(lease));
            let board = changes.borrow_and_update();
            let waiting = board.open.as_ref().map_or(0, |open| open.users.len());
            let patience = if waiting == everyone { FIRST_WORKER_WAIT } else { self.patience };
            if !board.leases.is_empty() && board.failure.is_none() {
                last_busy = Instant::now();
            } else if board.failure.is_some() || waiting == 0 || last_busy.elapsed() > patience {
                break waiting;
            }
            drop(board);
            let _ = RUNTIME.block_on(async { timeout(HEARTBEAT, changes.changed()).await });
        };

        let mut board = self.board.send_replace(Board::default());
        board.done.writes.sort_by_key(|(user, _)| *user);
        match board.failure {
            Some(failure) => Err(Error::Worker(failure)),
            None if waiting == everyone && everyone > 0 => {
                Err(Error::NoWorker(FIRST_WORKER_WAIT.as_secs()))
            }
            None => Ok(board.done),
        }
    }

    /// Tells the workers that the run is over. Without this they wait for a coordinator to resume.
    pub fn finish(self) {
        self.board.send_modify(|board| board.finished = true);
        std::thread::sleep(LINGER);
    }
}

struct Service {
    cluster: Cluster,
    job: String,
    board: Arc<watch::Sender<Board>>,
}

impl Service {
    fn admit<T>(&self, request: Request<T>) -> Result<T, Status> {
        match transport::role(&self.cluster, &request) {
            Some(_) => Ok(request.into_inner()),
            None => {
                Err(Status::permission_denied("the cluster file does not list this certificate"))
            }
        }
    }
}

#[tonic::async_trait]
impl coordinator_server::Coordinator for Service {
    async fn job(&self, request: Request<Empty>) -> Result<Response<JobReply>, Status> {
        self.admit(request).map(|_| Response::new(JobReply { json: self.job.clone() }))
    }

    async fn next(&self, request: Request<Offer>) -> Result<Response<proto::Assignment>, Status> {
        let offer = self.admit(request)?;
        let id = getrandom::u64().map_err(|error| Status::internal(error.to_string()))?;
        let mut changes = self.board.subscribe();
        let wait_for_work = async {
            loop {
                let mut given = None;
                self.board.send_if_modified(|board| {
                    let over = || proto::Assignment { finished: true, ..Default::default() };
                    given = board.finished.then(over).or_else(|| board.lease(&offer, id));
                    given.is_some()
                });
                if given.is_some() || changes.changed().await.is_err() {
                    return given.unwrap_or_default();
                }
            }
        };
        Ok(Response::new(timeout(LONG_POLL, wait_for_work).await.unwrap_or_default()))
    }

    async fn heartbeat(&self, request: Request<Lease>) -> Result<Response<Empty>, Status> {
        let id = self.admit(request)?.id;
        self.board.send_if_modified(|board| {
            board.leases.entry(id).and_modify(|(heard, _)| *heard = Instant::now());
            false
        });
        Ok(Response::new(Empty {}))
    }

    async fn finish(&self, request: Request<Report>) -> Result<Response<Empty>, Status> {
        let report = self.admit(request)?;
        let work = Work::from_proto(&report)?;
        self.board.send_modify(|board| {
            // A report on an expired lease is late: its users have gone to another worker.
            let Some((_, mut users)) = board.leases.remove(&report.lease) else { return };
            board.failure = board.failure.take().or(report.failure);
            board.done.traffic += work.traffic;
            for (user, receipts) in work.writes {
                if let Some(at) = users.iter().position(|&leased| leased == user) {
                    users.swap_remove(at);
                    board.done.writes.push((user, receipts));
                }
            }
        });
        Ok(Response::new(Empty {}))
    }
}
