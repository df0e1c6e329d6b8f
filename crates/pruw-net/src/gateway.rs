//! The gateway as a gRPC server.

use std::net::SocketAddr;
use std::sync::Arc;

use pruw_database::Limits;
use pruw_gateway::Gateway;
use pruw_protocol::Message;
use tonic::{Request, Response, Status, Streaming};

use crate::intake::Intake;
use crate::proto::{Chunk, gateway_server};
use crate::transport::Listener;
use crate::{Cluster, ClusterLink, Error, Party};

/// A gateway that runs by itself. It stores nothing, so several can share its key and its address.
pub struct GatewayServer {
    _listener: Listener,
}

impl GatewayServer {
    /// Listens at the given address, or else on loopback at the gateway's port in the cluster file.
    pub fn start(cluster: &Cluster, listen: Option<SocketAddr>) -> Result<Self, Error> {
        let address = cluster.gateway().ok_or_else(|| {
            cluster.invalid("it names no gateway: add one with `cluster rekey --gateway HOST:PORT`")
        })?;
        let service = service(cluster, Party::Gateway)?;
        let listener = Listener::start(cluster, Party::Gateway, address, listen, |server| {
            server.add_service(service)
        })?;
        tracing::info!(address = %listener.address, "the gateway is listening");
        Ok(Self { _listener: listener })
    }
}

/// A gateway that calls the databases as this `party`.
pub(crate) fn service(
    cluster: &Cluster,
    party: Party,
) -> Result<gateway_server::GatewayServer<Service>, Error> {
    let gateway = Gateway::new(cluster.databases().len());
    let parts = Arc::new((gateway, ClusterLink::new(cluster, party)?));
    Ok(gateway_server::GatewayServer::new(Service {
        parts,
        intake: Intake::new(cluster, "the gateway".into()),
    }))
}

pub(crate) struct Service {
    parts: Arc<(Gateway, ClusterLink)>,
    intake: Intake,
}

#[tonic::async_trait]
impl gateway_server::Gateway for Service {
    type ExchangeStream = tonic::codegen::BoxStream<Chunk>;

    async fn exchange(
        &self,
        request: Request<Streaming<Chunk>>,
    ) -> Result<Response<Self::ExchangeStream>, Status> {
        let chain = request.peer_certs().unwrap_or_default();
        let parts = self.parts.clone();
        let reply = move |_, messages: Vec<Message>| {
            let (gateway, databases) = &*parts;
            let certificate = chain.first().map_or(&[][..], |certificate| certificate);
            gateway.serve(certificate, &messages).over(databases)
        };
        self.intake.exchange(request, |_| Limits::default().staged_bytes, reply).await
    }
}
