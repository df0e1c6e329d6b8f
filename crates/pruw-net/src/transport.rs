//! gRPC plumbing that servers and clients share.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bytes::Bytes;
use pruw_protocol::{Message, Symbols};
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::server::Router;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint};

use crate::error::with_causes;
use crate::proto::Chunk;
use crate::{Cluster, Error, Party, accept, certificates};

/// Each chunk must arrive within the timeout, also over a slow link.
const CHUNK_BYTES: usize = 64 << 10;
/// Bodies below this size are copied in with their heads rather than sent as chunks of their own.
const SMALL_BODY_BYTES: usize = 8 << 10;
const WINDOW_BYTES: u32 = 8 << 20;
/// A call with nothing to hear asks this often whether the server still runs.
pub(crate) const PING_INTERVAL: Duration = Duration::from_secs(1);
/// A ping may have to wait behind a whole window, which takes so long at 20 kB/s.
const BULK_SILENCE: Duration = Duration::from_secs(WINDOW_BYTES as u64 / 20_000);
/// A busy machine may take this long to answer a ping or a handshake.
const LEAST_SILENCE: Duration = Duration::from_secs(2);
/// How long a stopping server lets calls finish.
const GRACE: Duration = Duration::from_secs(3);

pub(crate) static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Runtime::new().expect("the operating system gives threads"));

/// The two connections to one server. Each is made when it is first needed.
#[derive(Clone)]
pub(crate) struct Channels {
    /// It has short calls only, so its pings soon show a server that has frozen.
    pub(crate) quick: Channel,
    /// On a slow link its pings wait behind long requests, and say little.
    pub(crate) bulk: Channel,
}

struct Body(Arc<Symbols>);

impl AsRef<[u8]> for Body {
    fn as_ref(&self) -> &[u8] {
        self.0.bytes()
    }
}

/// The frames of `messages`. Large bodies are not copied.
pub(crate) fn chunks(messages: &[Message]) -> Vec<Chunk> {
    let mut parts = Vec::new();
    let mut small = Vec::new();
    for message in messages {
        small.extend(message.preamble());
        if message.body().bytes().len() < SMALL_BODY_BYTES {
            small.extend(message.body().bytes());
        } else {
            parts.push(Bytes::from(std::mem::take(&mut small)));
            parts.push(Bytes::from_owner(Body(message.body().clone())));
        }
    }
    parts.push(small.into());
    let cut = |part: Bytes| {
        let starts = (0..part.len()).step_by(CHUNK_BYTES);
        starts.map(move |at| Chunk { data: part.slice(at..part.len().min(at + CHUNK_BYTES)) })
    };
    parts.into_iter().flat_map(cut).collect()
}

/// A channel from `caller` to `server`. It connects on first use and again after any break.
pub(crate) fn channel(
    cluster: &Cluster,
    caller: Party,
    server: Party,
    address: &str,
) -> Result<Channels, Error> {
    let tls =
        certificates::trusting(cluster, server)?.identity(certificates::identity(cluster, caller)?);
    channel_with(cluster, tls, address)
}

pub(crate) fn channel_with(
    cluster: &Cluster,
    tls: ClientTlsConfig,
    address: &str,
) -> Result<Channels, Error> {
    // A frozen server keeps its sockets open, so only its silence shows it.
    let silence = cluster.patience().max(LEAST_SILENCE).min(cluster.timeout());
    let endpoint = Endpoint::from_shared(format!("https://{address}"))
        .and_then(|e| e.tls_config(tls.timeout(silence)));
    let _context = RUNTIME.enter();
    let endpoint = endpoint
        .map_err(|error| Error::Tls(with_causes(&error)))?
        .connect_timeout(silence)
        .http2_keep_alive_interval(PING_INTERVAL)
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(4 * WINDOW_BYTES);
    Ok(Channels {
        quick: endpoint.clone().keep_alive_timeout(silence).connect_lazy(),
        bulk: endpoint.keep_alive_timeout(BULK_SILENCE).connect_lazy(),
    })
}

/// The fingerprint of the certificate behind a call.
pub(crate) fn caller<T>(request: &tonic::Request<T>) -> String {
    let chain = request.peer_certs().unwrap_or_default();
    chain.first().map(|certificate| certificates::fingerprint(certificate)).unwrap_or_default()
}

/// A running gRPC server, which stops when dropped.
pub(crate) struct Listener {
    pub(crate) address: SocketAddr,
    accepting: JoinHandle<()>,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Listener {
    /// Listens on `listen`, or else on loopback at the port of the party's `public` address.
    pub(crate) fn start(
        cluster: &Cluster,
        party: Party,
        public: &str,
        listen: Option<SocketAddr>,
        routes: impl FnOnce(&mut tonic::transport::Server) -> Router,
    ) -> Result<Self, Error> {
        let address = address_for(public, listen, "--listen");
        let mut builder = tonic::transport::Server::builder()
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(4 * WINDOW_BYTES)
            .max_frame_size(CHUNK_BYTES as u32)
            .max_concurrent_streams(256)
            .http2_keepalive_interval(Some(cluster.timeout()))
            .http2_keepalive_timeout(Some(cluster.timeout().max(LEAST_SILENCE)));
        let tls = Arc::new(certificates::server_tls(cluster, party)?).into();

        let _context = RUNTIME.enter();
        let bind = || {
            let listener = TcpListener::bind(address)?;
            listener.set_nonblocking(true)?;
            Ok((listener.local_addr()?, tokio::net::TcpListener::from_std(listener)?))
        };
        let (address, listener) =
            bind().map_err(|cause| Error::Listen { address: address.to_string(), cause })?;
        let (connections, incoming) = mpsc::channel(16);
        let accepting =
            RUNTIME.spawn(accept::run(listener, tls, connections, cluster.clone(), party));
        // It says "serving" for the server as a whole, which listens only once it is ready.
        let (_, health) = tonic_health::server::health_reporter();
        let (stop, stopped) = oneshot::channel();
        let serving = routes(&mut builder).add_service(health).serve_with_incoming_shutdown(
            ReceiverStream::new(incoming),
            async {
                let _ = stopped.await;
            },
        );
        let task = RUNTIME.spawn(async move {
            if let Err(error) = serving.await {
                tracing::error!("the server stopped: {}", with_causes(&error));
            }
        });
        Ok(Self { address, accepting, running: Some((stop, task)) })
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.accepting.abort();
        // The port is free once this returns.
        let _ = RUNTIME.block_on(&mut self.accepting);
        if let Some((stop, mut task)) = self.running.take() {
            drop(stop);
            if RUNTIME.block_on(async { tokio::time::timeout(GRACE, &mut task).await }).is_err() {
                task.abort();
            }
        }
    }
}

/// Where a server with this `public` host and port listens, unless its `flag` has `given` an address.
pub(crate) fn address_for(public: &str, given: Option<SocketAddr>, flag: &str) -> SocketAddr {
    let loopback = public.parse().ok().filter(|address: &SocketAddr| address.ip().is_loopback());
    given.or(loopback).unwrap_or_else(|| {
        let port = public.rsplit(':').next().and_then(|port| port.parse().ok()).unwrap_or(0);
        tracing::warn!("listening on loopback only: pass {flag} to be reached as {public}");
        (Ipv4Addr::LOCALHOST, port).into()
    })
}
