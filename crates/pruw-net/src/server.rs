//! One database as a gRPC server.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use pruw_database::{Caller, Database, Expander, Limits, Role};
use pruw_protocol::{Message, Refusal};
use tonic::{Request, Response, Status, Streaming};

use crate::intake::Intake;
use crate::metrics;
use crate::proto::{Chunk, Empty, HealthReply, database_server};
use crate::transport::Listener;
use crate::{Cluster, Error, Party, certificates, shard, transport};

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
        measure(&database);
        let own = certificates::fingerprint_of(cluster, party)?;
        let service = Service {
            cluster: cluster.clone(),
            index,
            own,
            limits: options.limits,
            expander: Expander::new(
                index,
                cluster.secret_of(index)?,
                cluster.verifier(database.clone()),
            )
            .into(),
            database,
            intake: Intake::new(cluster, format!("database {index}")),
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
    expander: Arc<Expander>,
    intake: Intake,
}

#[tonic::async_trait]
impl database_server::Database for Service {
    type ExchangeStream = tonic::codegen::BoxStream<Chunk>;

    async fn exchange(
        &self,
        request: Request<Streaming<Chunk>>,
    ) -> Result<Response<Self::ExchangeStream>, Status> {
        let Limits { capacity, staged_bytes, .. } = self.limits;
        let limit = |role| match role {
            // Seeded shares are up to K times a shard, and K is below the number of databases.
            Role::Coordinator => capacity
                .saturating_mul(self.cluster.databases().len() as u64)
                .saturating_add(CONTROL_BYTES),
            Role::Reader | Role::User | Role::Gateway => staged_bytes,
        };
        let database = self.database.clone();
        let expander = self.expander.clone();
        let reply = move |caller: Caller, messages: Vec<Message>| {
            let handle = |Caller { sender, role }, messages: &[Message]| {
                database.handle_from(sender, role, messages)
            };
            let replies = if Expander::is_for(&messages) {
                expander.handle(&database, &messages, handle)
            } else {
                handle(caller, &messages)
            };
            measure(&database);
            replies
        };
        self.intake.exchange(request, limit, reply).await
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
        let database = self.database.clone();
        let holding = tokio::task::spawn_blocking(move || database.holding()).await;
        if let Some(holding) =
            holding.map_err(|_| Status::internal("the database failed: restart it"))?
        {
            reply.step = Some(holding.step);
            reply.model = Some(<[u8; 16]>::from(holding.model).into());
            reply.note = holding.note;
            // Under differential privacy a cohort's size is kept from readers.
            let is_user = matches!(self.cluster.role(&caller), Some(Role::User | Role::Reader));
            reply.staged_writes = (!is_user).then_some(holding.staged_writes as u64);
        }
        Ok(Response::new(reply))
    }
}

fn measure(database: &Database) {
    if let Some(holding) = database.holding() {
        metrics::STEP.set(holding.step as f64);
        metrics::WAITING_WRITES.set(holding.staged_writes as f64);
    }
}
