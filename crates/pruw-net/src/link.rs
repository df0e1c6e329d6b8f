//! A link to a cluster's databases.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pruw_protocol::{Batch, Failure, Id, Link, Message};
use tokio::time::timeout;
use tonic::Status;

use crate::calling::probe;
use crate::calling::{all_at_once, exchange, failure, pause, stalled};
use crate::proto::Empty;
use crate::proto::database_client::DatabaseClient;
use crate::transport::Channels;
use crate::transport::{self};
use crate::{Cluster, Error, Party};

/// A database that is already down gets only a short try, so that it does not hold up each round.
const DOWN_TIMEOUT: Duration = Duration::from_secs(2);

/// What a database says of itself. Any field that it leaves out is empty.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Health {
    /// The number of commits applied, if it holds a model.
    pub step: Option<u64>,
    /// The id of that model.
    pub model: Option<Id>,
    /// The public note of its last commit.
    pub note: Vec<u8>,
    /// The number of writes that wait for the next one. A user is not told.
    pub staged_writes: Option<u64>,
}

/// Talks to all databases of a cluster at once, as one party.
pub struct ClusterLink {
    cluster: Cluster,
    channels: Vec<Channels>,
    /// Since when each database has not replied.
    silences: Mutex<Vec<Option<Instant>>>,
    coordinator_secret: Option<[u8; 32]>,
}

impl ClusterLink {
    /// A link with the certificate of `party`. It connects when first used.
    pub fn new(cluster: &Cluster, party: Party) -> Result<Self, Error> {
        let channel = |(n, address): (usize, &String)| {
            transport::channel(cluster, party, Party::Database(n), address)
        };
        let channels =
            cluster.databases().iter().enumerate().map(channel).collect::<Result<_, _>>()?;
        let mut link = Self::over(cluster, channels);
        if party == Party::Coordinator {
            link.coordinator_secret = Some(cluster.decision_key()?);
        }
        Ok(link)
    }

    pub(crate) fn over(cluster: &Cluster, channels: Vec<Channels>) -> Self {
        Self {
            cluster: cluster.clone(),
            silences: vec![None; channels.len()].into(),
            channels,
            coordinator_secret: None,
        }
    }

    /// Each database's number of commits, or `None` if it holds no model. It asks once.
    pub fn health(&self) -> Vec<Result<Option<u64>, Failure>> {
        self.survey().into_iter().map(|health| Ok(health?.step)).collect()
    }

    /// Asks every database for all that it says of itself.
    pub fn survey(&self) -> Vec<Result<Health, Failure>> {
        let ask = |channels: &Channels| {
            let mut client = DatabaseClient::new(channels.quick.clone());
            let wait = self.cluster.timeout();
            async move {
                let reply =
                    timeout(wait, client.health(Empty {})).await.map_err(stalled)??.into_inner();
                let model = reply.model.and_then(|id| <[u8; 16]>::try_from(id).ok()).map(Id::from);
                Ok(Health {
                    step: reply.step,
                    model,
                    note: reply.note,
                    staged_writes: reply.staged_writes,
                })
            }
        };
        let outcomes = all_at_once(self.channels.iter().map(ask)).into_iter();
        outcomes.map(|outcome| outcome.map_err(|status| failure(&status, true))).collect()
    }

    /// Notes whether database `n` answered a call that began at `start`, and logs any change.
    fn judge<T>(&self, n: usize, outcome: Result<T, Status>, start: Instant) -> Result<T, Failure> {
        let silence = &mut self.silences.lock()[n];
        let status = match outcome {
            Ok(replies) => {
                if silence.take().is_some() {
                    tracing::info!("database {n} answers again");
                }
                return Ok(replies);
            }
            Err(status) => status,
        };
        let is_news = silence.is_none();
        let is_down = self.is_down(Some(*silence.get_or_insert(start)));
        let failure = failure(&status, is_down);
        if is_news {
            let patience = self.cluster.patience().as_secs_f64();
            tracing::warn!(
                "database {n} does not answer, and counts as absent after {patience} s: {failure}"
            );
        }
        Err(failure)
    }

    fn is_down(&self, since: Option<Instant>) -> bool {
        since.is_some_and(|since| since.elapsed() >= self.cluster.patience())
    }
}

impl Cluster {
    /// Whether the `server`, which is the coordinator or the gateway, answers the `caller`.
    pub fn probe(&self, caller: Party, server: Party) -> Result<Result<(), Failure>, Error> {
        let address = if server == Party::Gateway {
            self.gateway().unwrap_or_default()
        } else {
            self.coordinator()
        };
        let probe = probe(transport::channel(self, caller, server, address)?.quick, self.timeout());
        Ok(all_at_once([probe].into_iter()).remove(0).map_err(|status| failure(&status, true)))
    }
}

impl Link for ClusterLink {
    fn databases(&self) -> usize {
        self.channels.len()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>> {
        let start = Instant::now();
        let before = self.silences.lock().clone();
        let outcomes = all_at_once(batches.iter().map(|(n, messages)| {
            let wait = if self.is_down(before[*n]) { DOWN_TIMEOUT } else { Duration::MAX };
            exchange(
                Party::Database(*n),
                self.channels[*n].clone(),
                messages.clone(),
                wait.min(self.cluster.timeout()),
            )
        }));
        outcomes
            .into_iter()
            .zip(batches)
            .map(|(outcome, (n, _))| self.judge(*n, outcome, start))
            .collect()
    }

    fn coordinator_secret(&self) -> Option<[u8; 32]> {
        self.coordinator_secret
    }

    fn retry(&self, failures: usize) -> bool {
        pause(self.cluster.patience(), failures)
    }
}
