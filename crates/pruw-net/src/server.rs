//! One database as a gRPC server.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use pruw_database::{Database, Limits, Role};
use pruw_protocol::{Message, MessageReader, Refusal};
use tokio::time::timeout;
use tonic::{Request, Response, Status, Streaming};

use crate::accept::Throttle;
use crate::budget::{Budgets, Spending};
use crate::proto::{Chunk, Empty, HealthReply, database_server};
use crate::transport::Listener;
use crate::{Cluster, Error, Party, certificates, shard, transport};

const MAX_BATCH_MESSAGES: usize = 1 << 16;
/// About what a message takes in memory beside its bytes.
const MESSAGE_BYTES: u64 = 160;
/// What a coordinator's batch may have beside a shard.
const CONTROL_BYTES: u64 = 256 << 20;

/// How a [`Server`] runs.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ServerOptions {
    /// The folder of its shard; by default `data/database-N` beside the cluster file.
    pub folder: Option<PathBuf>,
    /// Where it listens; by default on loopback, at its port in the cluster file.
    pub listen: Option<SocketAddr>,
    /// What it will hold.
    pub limits: Limits,
}

/// A running database. Dropping it lets calls in progress finish and closes the shard file.
pub struct Server {
    _listener: Listener,
}

impl Server {
    /// Opens the shard of database `index`, applies every commit recorded in it, then listens.
    pub fn start(cluster: &Cluster, index: usize, options: &ServerOptions) -> Result<Self, Error> {
        let party = Party::Database(index);
        let Some(address) = cluster.databases().get(index) else {
            let last = cluster.databases().len() - 1;
            return Err(cluster.invalid(format!("it has databases 0 to {last}, not {index}")));
        };
        let folder =
            options.folder.clone().unwrap_or_else(|| cluster.beside(&format!("data/{party}")));
        let database =
            Arc::new(cluster.enforced_by(shard::open(&folder, index, options.limits)?, index)?);
        let step = database.holding().map(|holding| holding.step);
        let own = certificates::fingerprint_of(cluster, party)?;
        let service = Service {
            cluster: cluster.clone(),
            index,
            own,
            limits: options.limits,
            database,
            budgets: Budgets::default(),
            refusals: Throttle::default(),
        };
        let listener = Listener::start(cluster, party, address, options.listen, |server| {
            server.add_service(database_server::DatabaseServer::new(service))
        })?;
        tracing::info!(database = index, address = %listener.address, step, "listening");
        Ok(Self { _listener: listener })
    }
}

struct Service {
    cluster: Cluster,
    index: usize,
    /// The fingerprint of its own certificate.
    own: String,
    limits: Limits,
    database: Arc<Database>,
    budgets: Budgets,
    refusals: Throttle,
}

/// Why a batch did not reach the database.
enum Unheard {
    Refused(Refusal),
    Broken(Status),
}

impl From<Refusal> for Unheard {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<Status> for Unheard {
    fn from(status: Status) -> Self {
        Self::Broken(status)
    }
}

impl Service {
    /// The replies to a call, with the memory that they take until they are sent.
    async fn reply(
        &self,
        request: Request<Streaming<Chunk>>,
    ) -> Result<(Vec<Message>, Spending), Unheard> {
        let caller = transport::caller(&request);
        let role = self.cluster.role(&caller).ok_or(Refusal::Forbidden)?;
        let limit = match role {
            Role::User => self.limits.staged_bytes,
            Role::Coordinator => self.limits.capacity.saturating_add(CONTROL_BYTES),
        };
        let mut spending = self.budgets.call_by(&caller);
        let messages = self.receive(request.into_inner(), limit, &mut spending).await?;

        let budget = spending.budget.clone();
        let sender = budget.sender;
        let _turn = budget.turns.acquire().await;
        if spending.total() > limit {
            return Err(busy().into());
        }
        let is_read_only = self.cluster.is_read_only(&caller);
        let handle = move |database: &Database| {
            if is_read_only {
                database.handle_reads_from(sender, &messages)
            } else {
                database.handle_from(sender, role, &messages)
            }
        };
        let replies = self.with_database(handle).await?;
        spending.set(replies.iter().map(|reply| reply.encoded_len() as u64).sum());
        Ok((replies, spending))
    }

    async fn receive(
        &self,
        mut chunks: Streaming<Chunk>,
        limit: u64,
        spending: &mut Spending,
    ) -> Result<Vec<Message>, Unheard> {
        let mut reader = MessageReader::new(limit);
        let mut received = 0;
        let stalled = |_| Status::deadline_exceeded("the request stalled");
        while let Some(chunk) =
            timeout(self.cluster.timeout(), chunks.message()).await.map_err(stalled)??
        {
            reader.push(&chunk.data)?;
            if reader.count() > MAX_BATCH_MESSAGES {
                let problem = format!("a batch has at most {MAX_BATCH_MESSAGES} messages");
                return Err(Refusal::Malformed(problem).into());
            }
            received += chunk.data.len() as u64;
            spending.set(limit.min(received + reader.count() as u64 * MESSAGE_BYTES));
            if spending.total() > limit {
                return Err(busy().into());
            }
        }
        Ok(reader.finish()?)
    }

    /// Runs `work` where it may wait for the disk.
    async fn with_database<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Database) -> T + Send + 'static,
    ) -> Result<T, Status> {
        let database = self.database.clone();
        let done = tokio::task::spawn_blocking(move || work(&database)).await;
        done.map_err(|_| Status::internal("the database failed: restart it"))
    }
}

/// The caller tries again, as for a database that did not answer.
fn busy() -> Status {
    Status::resource_exhausted("this certificate's calls together pass the limit on memory")
}

#[tonic::async_trait]
impl database_server::Database for Service {
    type ExchangeStream = tonic::codegen::BoxStream<Chunk>;

    async fn exchange(
        &self,
        request: Request<Streaming<Chunk>>,
    ) -> Result<Response<Self::ExchangeStream>, Status> {
        let caller = transport::caller(&request);
        let (replies, spending) = match self.reply(request).await {
            Ok((replies, spending)) => (replies, Some(spending)),
            Err(Unheard::Refused(refusal)) => (vec![refusal.into_reply()], None),
            Err(Unheard::Broken(status)) => return Err(status),
        };
        if let Some(refusal) = replies.iter().find_map(Refusal::in_reply) {
            self.refusals.warn(format_args!(
                "database {} refused certificate {caller:.12}: {refusal}",
                self.index
            ));
        }
        let chunks = transport::chunks(&replies).into_iter().map(move |chunk| {
            let _until_sent = &spending;
            Ok(chunk)
        });
        Ok(Response::new(Box::pin(tokio_stream::iter(chunks))))
    }

    async fn health(&self, request: Request<Empty>) -> Result<Response<HealthReply>, Status> {
        let caller = transport::caller(&request);
        if self.cluster.role(&caller).is_none() && caller != self.own {
            return Err(Status::permission_denied(Refusal::Forbidden.to_string()));
        }
        let mut reply = HealthReply {
            database: self.index as u32,
            model: Some(Vec::new()),
            ..HealthReply::default()
        };
        if let Some(holding) = self.with_database(Database::holding).await? {
            reply.step = Some(holding.step);
            reply.model = Some(<[u8; 16]>::from(holding.model).into());
            reply.note = holding.note;
        }
        Ok(Response::new(reply))
    }
}
