//! One database as a gRPC server.

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use pruw_protocol::{Database, Limits, Message, MessageReader, Refusal, Role};
use tokio::time::timeout;
use tonic::{Request, Response, Status, Streaming};

use crate::journal::{OpenError, RedbJournal};
use crate::proto::{Chunk, Empty, HealthReply, database_server};
use crate::transport::{self, Listener};
use crate::{Cluster, Error, Party};

const SHARD_FILE: &str = "shard.redb";
const MAX_BATCH_MESSAGES: usize = 1 << 16;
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
        let database = Arc::new(open(&folder, index, options.limits)?);
        let step = database.step();
        let service = Service { cluster: cluster.clone(), index, limits: options.limits, database };
        let listener = Listener::start(cluster, party, address, options.listen, |server| {
            server.add_service(database_server::DatabaseServer::new(service))
        })?;
        tracing::info!(database = index, address = %listener.address, step, "serving");
        Ok(Self { _listener: listener })
    }
}

pub(crate) fn open(folder: &Path, index: usize, limits: Limits) -> Result<Database, Error> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder).map_err(Error::file(folder))?;

    let path = folder.join(SHARD_FILE);
    let file = path.clone();
    let (journal, records) = match RedbJournal::open(Box::new(move |redb| redb.create(&file))) {
        Ok(opened) => opened,
        Err(OpenError::Damaged(cause)) => return Err(Error::Damaged { path, cause }),
        Err(OpenError::Other(cause)) => return Err(Error::Shard { path, cause }),
    };
    // A new file survives a power cut only once its folder is synced too.
    #[cfg(unix)]
    fs::File::open(folder).and_then(|folder| folder.sync_all()).map_err(Error::file(folder))?;
    Database::recover(index, limits, records, Box::new(journal))
        .map_err(|refusal| Error::Shard { path, cause: refusal.to_string() })
}

struct Service {
    cluster: Cluster,
    index: usize,
    limits: Limits,
    database: Arc<Database>,
}

impl Service {
    async fn receive(
        &self,
        request: Request<Streaming<Chunk>>,
    ) -> Result<Result<(Role, Vec<Message>), Refusal>, Status> {
        let Some(role) = transport::role(&self.cluster, &request) else {
            return Ok(Err(Refusal::Forbidden));
        };
        let mut reader = MessageReader::new(match role {
            Role::User => self.limits.staged_bytes,
            Role::Coordinator => self.limits.capacity.saturating_add(CONTROL_BYTES),
        });
        let mut chunks = request.into_inner();
        let stalled = |_| Status::deadline_exceeded("the request stalled");
        while let Some(chunk) =
            timeout(self.cluster.timeout(), chunks.message()).await.map_err(stalled)??
        {
            if let Err(refusal) = reader.push(&chunk.data) {
                return Ok(Err(refusal));
            }
            if reader.count() > MAX_BATCH_MESSAGES {
                let problem = format!("a batch has at most {MAX_BATCH_MESSAGES} messages");
                return Ok(Err(Refusal::Malformed(problem)));
            }
        }
        Ok(reader.finish().map(|messages| (role, messages)))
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

#[tonic::async_trait]
impl database_server::Database for Service {
    type ExchangeStream = tokio_stream::Iter<std::vec::IntoIter<Result<Chunk, Status>>>;

    async fn exchange(
        &self,
        request: Request<Streaming<Chunk>>,
    ) -> Result<Response<Self::ExchangeStream>, Status> {
        let replies = match self.receive(request).await? {
            Ok((role, messages)) => self.with_database(move |d| d.handle(role, &messages)).await?,
            Err(refusal) => vec![refusal.into_reply()],
        };
        if let Some(refusal) = replies.iter().find_map(Refusal::in_reply) {
            tracing::warn!(database = self.index, "refused: {refusal}");
        }
        let chunks: Vec<_> = transport::chunks(&replies).into_iter().map(Ok).collect();
        Ok(Response::new(tokio_stream::iter(chunks)))
    }

    async fn health(&self, request: Request<Empty>) -> Result<Response<HealthReply>, Status> {
        if transport::role(&self.cluster, &request).is_none() {
            return Err(Status::permission_denied(Refusal::Forbidden.to_string()));
        }
        let step = self.with_database(Database::step).await?;
        Ok(Response::new(HealthReply { database: self.index as u32, step }))
    }
}
