//! What a gateway asks the coordinator about devices, in its process or over gRPC.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use pruw_database::Role;
use pruw_protocol::devices::CheckIn;
use pruw_protocol::{Id, Served};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::time::timeout;
use tonic::transport::Channel;
use tonic::{Request, Response, Status};

use crate::calling::stalled;
use crate::proto::desk_client::DeskClient;
use crate::proto::{Chunk, desk_server};
use crate::transport::{self, RUNTIME};
use crate::{Cluster, Error, Party};

/// The card for devices, with what a gateway holds their calls to.
#[derive(Serialize, Deserialize)]
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct Published {
    pub id: Id,
    pub card: bytes::Bytes,
    /// The queries of one visit to each table of the catalog.
    pub queries: Vec<usize>,
    pub most_body_bytes: u64,
}

/// A question about one device, whose credential the gateway has checked.
#[derive(Serialize, Deserialize)]
pub enum DeskCall {
    /// The device checks in.
    CheckIn(CheckIn),
    /// Whether it has a turn in this step.
    HasTurn(u64),
    /// It has been served these calls. The reply says whether any write among them counts.
    Served(Vec<Served>),
}

/// The coordinator's reply.
#[derive(Serialize, Deserialize)]
pub enum DeskReply {
    /// The signed answer to a check-in.
    Answer(Vec<u8>),
    /// Yes or no.
    Verdict(bool),
}

/// The coordinator, as a gateway sees it. Each gives `None` while that is away or not ready.
pub trait Desk: Send + Sync {
    /// Answers a `call` about a `device`.
    fn call(&self, device: u32, call: DeskCall) -> Option<DeskReply>;

    /// The card that holds now.
    fn published(&self) -> Option<Arc<Published>>;
}

fn packed(value: &impl Serialize) -> Chunk {
    Chunk { data: postcard::to_allocvec(value).expect("calls have known lengths").into() }
}

fn unpacked<T: DeserializeOwned>(chunk: &Chunk) -> Result<T, Status> {
    postcard::from_bytes(&chunk.data).map_err(|error| Status::invalid_argument(error.to_string()))
}

/// The coordinator's side.
pub(super) struct DeskService {
    pub(super) cluster: Cluster,
    pub(super) desk: Arc<dyn Desk>,
}

impl DeskService {
    fn admit<T: DeserializeOwned>(&self, request: &Request<Chunk>) -> Result<T, Status> {
        if self.cluster.role(&transport::caller(request)) != Some(Role::Gateway) {
            return Err(Status::permission_denied("only a gateway may speak for devices"));
        }
        unpacked(request.get_ref())
    }
}

#[tonic::async_trait]
impl desk_server::Desk for DeskService {
    async fn call(&self, request: Request<Chunk>) -> Result<Response<Chunk>, Status> {
        let (device, call) = self.admit(&request)?;
        Ok(Response::new(packed(&self.desk.call(device, call))))
    }

    async fn card(&self, request: Request<Chunk>) -> Result<Response<Chunk>, Status> {
        let known: Option<Id> = self.admit(&request)?;
        Ok(Response::new(packed(
            &self.desk.published().as_deref().filter(|now| Some(now.id) != known),
        )))
    }
}

/// The side of a gateway that runs by itself. It keeps the last card, so that reads need no coordinator.
pub(super) struct RemoteDesk {
    client: DeskClient<Channel>,
    wait: Duration,
    published: Mutex<Option<Arc<Published>>>,
}

impl RemoteDesk {
    pub(super) fn new(cluster: &Cluster) -> Result<Self, Error> {
        let channels =
            transport::channel(cluster, Party::Gateway, Party::Coordinator, cluster.coordinator())?;
        Ok(Self {
            client: DeskClient::new(channels.quick).max_decoding_message_size(usize::MAX),
            wait: cluster.timeout(),
            published: Mutex::default(),
        })
    }

    fn reply<T: DeserializeOwned>(
        &self,
        call: impl Future<Output = Result<Response<Chunk>, Status>>,
    ) -> Option<T> {
        let reply = RUNTIME.block_on(async {
            unpacked::<Option<T>>(timeout(self.wait, call).await.map_err(stalled)??.get_ref())
        });
        reply.ok().flatten()
    }

    /// Fetches the card if it has changed.
    pub(super) fn refresh(&self) {
        let known = self.published().map(|published| published.id);
        if let Some(later) = self.reply::<Published>(self.client.clone().card(packed(&known))) {
            *self.published.lock() = Some(later.into());
        }
    }
}

impl Desk for RemoteDesk {
    fn call(&self, device: u32, call: DeskCall) -> Option<DeskReply> {
        self.reply(self.client.clone().call(packed(&(device, call))))
    }

    fn published(&self) -> Option<Arc<Published>> {
        self.published.lock().clone()
    }
}
