//! How a database or a gateway takes a batch of messages in, within its caller's limits, and replies.

use pruw_database::{Caller, Role};
use pruw_protocol::{Message, MessageReader, Refusal};
use tokio::time::timeout;
use tonic::codegen::BoxStream;
use tonic::{Request, Response, Status, Streaming};

use crate::accept::Throttle;
use crate::budget::{Budgets, Spending};
use crate::metrics;
use crate::proto::Chunk;
use crate::{Cluster, transport};

const MAX_BATCH_MESSAGES: usize = 1 << 16;
/// About what a message takes in memory beside its bytes.
const MESSAGE_BYTES: u64 = 160;

pub(crate) struct Intake {
    cluster: Cluster,
    /// What the server is called in its log.
    name: String,
    budgets: Budgets,
    refusals: Throttle,
}

/// Why a batch was not handled.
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

impl Intake {
    pub(crate) fn new(cluster: &Cluster, name: String) -> Self {
        Self {
            cluster: cluster.clone(),
            name,
            budgets: Budgets::default(),
            refusals: Throttle::default(),
        }
    }

    /// Has `handle` reply to the `request`, on a thread that may block. Each role has a `limit` in bytes.
    pub(crate) async fn exchange(
        &self,
        request: Request<Streaming<Chunk>>,
        limit: impl Fn(Role) -> u64,
        handle: impl FnOnce(Caller, Vec<Message>) -> Vec<Message> + Send + 'static,
    ) -> Result<Response<BoxStream<Chunk>>, Status> {
        let caller = transport::caller(&request);
        let (replies, spending) = match self.reply(request, limit, handle).await {
            Ok((replies, spending)) => (replies, Some(spending)),
            Err(Unheard::Refused(refusal)) => (vec![refusal.into_reply()], None),
            Err(Unheard::Broken(status)) => return Err(status),
        };
        let refusal = replies.iter().find_map(Refusal::in_reply);
        metrics::BATCHES
            .with_label_values(&[if refusal.is_some() { "refused" } else { "answered" }])
            .inc();
        metrics::SENT_BYTES.inc_by(replies.iter().map(|reply| reply.encoded_len() as u64).sum());
        // A call that meets a commit or a restart is simply made again.
        if let Some(refusal) = refusal.filter(|refusal| {
            !matches!(refusal, Refusal::Stale { .. } | Refusal::UnknownVisit | Refusal::NoTurn)
        }) {
            self.refusals
                .warn(format_args!("{} refused certificate {caller:.12}: {refusal}", self.name));
        }
        let chunks = transport::chunks(&replies).into_iter().map(move |chunk| {
            let _until_sent = &spending;
            Ok(chunk)
        });
        Ok(Response::new(Box::pin(tokio_stream::iter(chunks))))
    }

    async fn reply(
        &self,
        request: Request<Streaming<Chunk>>,
        limit: impl Fn(Role) -> u64,
        handle: impl FnOnce(Caller, Vec<Message>) -> Vec<Message> + Send + 'static,
    ) -> Result<(Vec<Message>, Spending), Unheard> {
        let caller = transport::caller(&request);
        let role = self.cluster.role(&caller).ok_or(Refusal::Forbidden)?;
        let limit = limit(role);
        let mut spending = self.budgets.call_by(&caller);
        let messages = self.receive(request.into_inner(), limit, &mut spending).await?;
        let budget = spending.budget.clone();
        let caller = Caller { sender: budget.sender, role };
        let _turn = budget.turns.acquire().await;
        if spending.total() > limit {
            return Err(busy().into());
        }
        let replies = tokio::task::spawn_blocking(move || handle(caller, messages)).await;
        let replies =
            replies.map_err(|_| Status::internal(format!("{} failed: restart it", self.name)))?;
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
            metrics::RECEIVED_BYTES.inc_by(chunk.data.len() as u64);
            spending.set(limit.min(received + reader.count() as u64 * MESSAGE_BYTES));
            if spending.total() > limit {
                return Err(busy().into());
            }
        }
        Ok(reader.finish()?)
    }
}

/// The caller tries again, as for a database that did not answer.
fn busy() -> Status {
    Status::resource_exhausted("this certificate's calls together pass the limit on memory")
}
