//! What every link does: exchanging batches of messages with servers, and making sense of failures.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use pruw_protocol::{Failure, Message, MessageReader, Refusal};
use tokio::time::sleep;
use tokio::time::timeout;
use tonic::transport::Channel;
use tonic::{Code, Status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::Party;
use crate::error::with_causes;
use crate::proto::database_client::DatabaseClient;
use crate::proto::gateway_client::GatewayClient;
use crate::transport::{self, RUNTIME};
use crate::transport::{Channels, PING_INTERVAL};

/// The most that one database may send in reply to one batch.
const MAX_REPLY_BYTES: u64 = 64 << 30;
/// A request may take one more second for each of these. That is 20 kB/s, shared among ten databases.
const SLOWEST_BYTES_PER_SECOND: u64 = 2000;
/// A longer request would hold up the pings on its connection.
const QUICK_BYTES: u64 = 8 << 10;
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

pub(crate) fn stalled(_: tokio::time::error::Elapsed) -> Status {
    Status::deadline_exceeded("it did not reply in time")
}

pub(crate) fn all_at_once<T: Send + 'static>(
    calls: impl Iterator<Item = impl Future<Output = Result<T, Status>> + Send + 'static>,
) -> Vec<Result<T, Status>> {
    let tasks: Vec<_> = calls.map(|call| RUNTIME.spawn(call)).collect();
    RUNTIME.block_on(async {
        let mut outcomes = Vec::with_capacity(tasks.len());
        for task in tasks {
            outcomes
                .push(task.await.unwrap_or_else(|error| Err(Status::internal(error.to_string()))));
        }
        outcomes
    })
}

pub(crate) fn failure(status: &Status, given_up: bool) -> Failure {
    let text = with_causes(status);
    if status.code() == Code::PermissionDenied {
        return Refusal::Forbidden.into();
    }
    // rustls reports these only as text inside an I/O error.
    if text.contains("invalid peer certificate") || text.contains("received fatal alert") {
        Failure::Untrusted(text)
    } else if given_up {
        Failure::Down(text)
    } else {
        Failure::Unreachable(text)
    }
}

pub(crate) async fn exchange(
    server: Party,
    channels: Channels,
    messages: Vec<Message>,
    wait: Duration,
) -> Result<Vec<Message>, Status> {
    let bytes: u64 = messages.iter().map(|message| message.encoded_len() as u64).sum();
    let sending = Duration::from_secs(bytes / SLOWEST_BYTES_PER_SECOND);
    let requests = tokio_stream::iter(transport::chunks(&messages));
    let is_quick = bytes <= QUICK_BYTES;
    let channel = if is_quick { channels.quick.clone() } else { channels.bulk };
    let call = async {
        match server {
            Party::Database(_) => DatabaseClient::new(channel).exchange(requests).await,
            _ => GatewayClient::new(channel).exchange(requests).await,
        }
    };
    let watch = async {
        loop {
            sleep(PING_INTERVAL).await;
            if let Err(silence) = probe(channels.quick.clone(), wait).await {
                return silence;
            }
        }
    };
    let mut chunks = tokio::select! {
        reply = timeout(wait + sending, call) => reply.map_err(stalled)??.into_inner(),
        silence = watch, if !is_quick => return Err(silence),
    };

    let garbled = |refusal: Refusal| Status::data_loss(refusal.to_string());
    let mut reader = MessageReader::new(MAX_REPLY_BYTES);
    while let Some(chunk) = timeout(wait, chunks.message()).await.map_err(stalled)?? {
        reader.push(&chunk.data).map_err(garbled)?;
        if reader.count() > messages.len().max(1) {
            return Err(Status::data_loss("it sent more replies than there were requests"));
        }
    }
    reader.finish().map_err(garbled)
}

/// Waits after so many `failures`, and says whether a link with this `patience` tries again.
pub(crate) fn pause(patience: Duration, failures: usize) -> bool {
    // Patience normally ends the tries. This also ends them for a database that fails one
    // caller while it serves others.
    let most = 8 + (patience.as_millis() / LONGEST_PAUSE.as_millis()) as usize;
    let pauses = ExponentialBuilder::new()
        .with_min_delay(Duration::from_millis(5))
        .with_max_delay(LONGEST_PAUSE);
    pauses.with_max_times(most).build().nth(failures).map(std::thread::sleep).is_some()
}

/// Fails unless a server says within the `wait` that it runs.
pub(crate) async fn probe(channel: Channel, wait: Duration) -> Result<(), Status> {
    timeout(wait, HealthClient::new(channel).check(HealthCheckRequest::default()))
        .await
        .map_err(stalled)?
        .map(drop)
}
