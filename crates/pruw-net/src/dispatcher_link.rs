//! A worker's side of the coordinator's dispatcher.

use std::ops::Range;
use std::time::{Duration, Instant};

use backon::BlockingRetryable;
use parking_lot::Mutex;
use pruw_protocol::Assignment;
use tokio::time::{sleep, timeout};
use tonic::transport::Channel;
use tonic::{Code, Response, Status};

use crate::dispatcher::{HEARTBEAT, LONG_POLL, job_id};
use crate::error::with_causes;
use crate::proto::dispatcher_client::DispatcherClient;
use crate::proto::{Empty, FinishRequest, Lease, Offer};
use crate::transport::RUNTIME;
use crate::{Cluster, Error, Party, Report, transport};

const PAUSE: Duration = Duration::from_millis(100);

type Client = DispatcherClient<Channel>;

/// Takes assignments from the coordinator and reports on them.
pub struct DispatcherLink {
    client: Client,
    timeout: Duration,
    wait: Duration,
    /// Stands for the job that it last asked for.
    job_id: Mutex<Vec<u8>>,
}

/// Sends heartbeats until dropped.
struct Heartbeats(tokio::task::JoinHandle<()>);

impl Drop for Heartbeats {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl DispatcherLink {
    /// A link with the certificate of `party`. It gives up on a coordinator silent for `wait`.
    pub fn new(cluster: &Cluster, party: Party, wait: Duration) -> Result<Self, Error> {
        let channel =
            transport::channel(cluster, party, Party::Coordinator, cluster.coordinator())?;
        Ok(Self {
            client: Client::new(channel.quick),
            timeout: cluster.timeout() + LONG_POLL,
            wait,
            job_id: Mutex::default(),
        })
    }

    /// The coordinator's description of the run.
    pub fn job(&self) -> Result<String, Error> {
        let job = self.call(async |client| client.job(Empty {}).await)?.json;
        *self.job_id.lock() = job_id(&job);
        Ok(job)
    }

    /// Carries out assignments for `users`, at most `batch` at a time, until the run is over.
    ///
    /// The report of `work` is told to the coordinator. Its error may hold secrets, so that only
    /// ends this call, and the users go to another worker. If the coordinator's job is
    /// no longer the one that [`DispatcherLink::job`] gave, the error is [`Error::JobChanged`].
    pub fn serve<E: From<Error>>(
        &self,
        users: Range<usize>,
        batch: usize,
        mut work: impl FnMut(&Assignment) -> Result<Report, E>,
    ) -> Result<(), E> {
        let most_users = batch.clamp(1, 4096) as u32;
        let mut job = self.job_id.lock().clone();
        if job.is_empty() {
            job = job_id(&self.job()?);
        }
        let offer =
            Offer { first_user: users.start as u64, end_user: users.end as u64, most_users, job };
        loop {
            let sent = self.call(async |client| client.next(offer.clone()).await)?;
            if sent.job != offer.job {
                return Err(Error::JobChanged.into());
            }
            if sent.finished {
                return Ok(());
            }
            let Some(assignment) = sent.assignment else { continue };
            let assignment = postcard::from_bytes(&assignment)
                .map_err(|error| Error::Coordinator(error.to_string()))?;
            let mut client = self.client.clone();
            let lease = sent.lease;
            let _heartbeats = Heartbeats(RUNTIME.spawn(async move {
                loop {
                    sleep(HEARTBEAT).await;
                    let _ = timeout(LONG_POLL, client.heartbeat(Lease { id: lease })).await;
                }
            }));
            let report =
                postcard::to_allocvec(&work(&assignment)?).expect("a report has a known length");
            let report = FinishRequest { lease, report };
            self.call(async |client| client.finish(report.clone()).await)?;
        }
    }

    fn call<T>(
        &self,
        call: impl AsyncFn(&mut Client) -> Result<Response<T>, Status>,
    ) -> Result<T, Error> {
        let start = Instant::now();
        let try_once = || {
            let tried = RUNTIME
                .block_on(async { timeout(self.timeout, call(&mut self.client.clone())).await });
            tried.unwrap_or_else(|_| Err(Status::deadline_exceeded("it did not reply in time")))
        };
        let may_pass = |status: &Status| {
            !matches!(status.code(), Code::Unimplemented | Code::PermissionDenied)
                && start.elapsed() <= self.wait
        };
        let mut has_waited = false;
        let say_once = |status: &Status, _| {
            if !std::mem::replace(&mut has_waited, true) {
                tracing::info!(
                    "waiting up to {} s for the coordinator: {}",
                    self.wait.as_secs(),
                    with_causes(status)
                );
            }
        };
        let reply = try_once.retry(std::iter::repeat(PAUSE)).when(may_pass).notify(say_once).call();
        let reply = reply.map_err(|status| match status.code() {
            Code::Unimplemented => Error::Coordinator("it runs another release of pruw".into()),
            _ => Error::Coordinator(with_causes(&status)),
        })?;
        if has_waited {
            tracing::info!("the coordinator answers");
        }
        Ok(reply.into_inner())
    }
}
