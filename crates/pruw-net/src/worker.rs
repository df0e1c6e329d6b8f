//! A worker's side of the coordinator's desk.

use std::ops::Range;
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};
use tonic::transport::Channel;
use tonic::{Code, Response, Status};

use crate::desk::{HEARTBEAT, LONG_POLL};
use crate::error::with_causes;
use crate::proto::coordinator_client::CoordinatorClient;
use crate::proto::{Empty, Lease, Offer, Report};
use crate::transport::{self, RUNTIME};
use crate::{Assignment, Cluster, Error, Party, Work};

const PAUSE: Duration = Duration::from_millis(100);

type Client = CoordinatorClient<Channel>;

/// Takes assignments from the coordinator and reports on them.
pub struct DeskLink {
    client: Client,
    timeout: Duration,
    wait: Duration,
}

/// Sends heartbeats until dropped.
struct Pulse(tokio::task::JoinHandle<()>);

impl Drop for Pulse {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl DeskLink {
    /// A link with the certificate of `party`. It gives up on a coordinator silent for `wait`.
    pub fn new(cluster: &Cluster, party: Party, wait: Duration) -> Result<Self, Error> {
        let channel =
            transport::channel(cluster, party, Party::Coordinator, cluster.coordinator())?;
        Ok(Self { client: Client::new(channel), timeout: cluster.timeout() + LONG_POLL, wait })
    }

    /// The coordinator's description of the run.
    pub fn job(&self) -> Result<String, Error> {
        Ok(self.call(async |client| client.job(Empty {}).await)?.json)
    }

    /// Carries out assignments for `users`, at most `batch` at a time, until the run is over.
    ///
    /// The inner error of `work` is told to the coordinator, which ends the round. The outer one
    /// may hold secrets, so it only ends this call, and the users go to another worker.
    pub fn serve<E: From<Error>>(
        &self,
        users: Range<usize>,
        batch: usize,
        mut work: impl FnMut(&Assignment) -> Result<Result<Work, String>, E>,
    ) -> Result<(), E> {
        let most_users = batch.clamp(1, 4096) as u32;
        let offer =
            Offer { first_user: users.start as u64, end_user: users.end as u64, most_users };
        loop {
            let sent = self.call(async |client| client.next(offer).await)?;
            if sent.finished {
                return Ok(());
            }
            if sent.users.is_empty() {
                continue;
            }
            let assignment =
                Assignment::from_proto(&sent).map_err(|s| Error::Coordinator(with_causes(&s)))?;
            let (mut client, lease) = (self.client.clone(), sent.lease);
            let _pulse = Pulse(RUNTIME.spawn(async move {
                loop {
                    sleep(HEARTBEAT).await;
                    let _ = timeout(LONG_POLL, client.heartbeat(Lease { id: lease })).await;
                }
            }));
            let report = match work(&assignment)? {
                Ok(work) => work.to_proto(lease),
                Err(failure) => Report { lease, failure: Some(failure), ..Report::default() },
            };
            self.call(async |client| client.finish(report.clone()).await)?;
        }
    }

    fn call<T>(
        &self,
        call: impl AsyncFn(&mut Client) -> Result<Response<T>, Status>,
    ) -> Result<T, Error> {
        let start = Instant::now();
        loop {
            let tried = RUNTIME
                .block_on(async { timeout(self.timeout, call(&mut self.client.clone())).await });
            match tried
                .unwrap_or_else(|_| Err(Status::deadline_exceeded("it did not reply in time")))
            {
                Ok(reply) => return Ok(reply.into_inner()),
                Err(status)
                    if status.code() == Code::PermissionDenied || start.elapsed() > self.wait =>
                {
                    return Err(Error::Coordinator(with_causes(&status)));
                }
                Err(_) => std::thread::sleep(PAUSE),
            }
        }
    }
}
