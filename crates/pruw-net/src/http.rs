//! A small HTTP server, for devices and for metrics.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpSocket;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use crate::Error;
use crate::transport::RUNTIME;

const MOST_CONNECTIONS: usize = 10_000;
/// A handshake, a request's head and a pause between requests may each take so long.
const HEAD_TIME: Duration = Duration::from_secs(10);
/// This frees the place of a caller who never reads its reply.
const LONGEST_CONNECTION: Duration = Duration::from_secs(3600);
const MOST_HEAD_BYTES: usize = 64 << 10;
const PAUSE_WHEN_FULL: Duration = Duration::from_millis(100);

pub(crate) type Reply = Response<Full<Bytes>>;

/// What answers requests.
pub(crate) trait Site: Send + Sync + 'static {
    fn answer(self: Arc<Self>, request: Request<Incoming>) -> impl Future<Output = Reply> + Send;
}

/// It serves until it is dropped.
pub(crate) struct HttpServer(JoinHandle<()>);

impl HttpServer {
    pub(crate) fn start(
        address: SocketAddr,
        tls: Option<TlsAcceptor>,
        site: Arc<impl Site>,
    ) -> Result<Self, Error> {
        // Many systems allow only 1,024 open files unless a process asks for more.
        let _ = rlimit::increase_nofile_limit(2 * MOST_CONNECTIONS as u64);
        let _context = RUNTIME.enter();
        let listen = || {
            let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.set_reuseaddr(cfg!(unix))?;
            socket.bind(address)?;
            socket.listen(MOST_CONNECTIONS as u32)
        };
        let listener =
            listen().map_err(|cause| Error::Listen { address: address.to_string(), cause })?;
        Ok(Self(RUNTIME.spawn(async move {
            let mut connections = JoinSet::new();
            loop {
                while connections.try_join_next().is_some() {}
                let accepted = if connections.len() < MOST_CONNECTIONS {
                    listener.accept().await.ok()
                } else {
                    None
                };
                let Some((stream, _)) = accepted else {
                    sleep(PAUSE_WHEN_FULL).await;
                    continue;
                };
                let _ = stream.set_nodelay(true);
                let site = site.clone();
                let handshake = match &tls {
                    Some(tls) => timeout(HEAD_TIME, tls.accept(stream)),
                    None => {
                        connections.spawn(serve(stream, site));
                        continue;
                    }
                };
                connections.spawn(async move {
                    if let Ok(Ok(stream)) = handshake.await {
                        serve(stream, site).await;
                    }
                });
            }
        })))
    }
}

/// Callers come and go, so a connection that breaks is no news.
async fn serve(stream: impl AsyncRead + AsyncWrite + Unpin, site: Arc<impl Site>) {
    let service = service_fn(|request| {
        let reply = site.clone().answer(request);
        async move { Ok::<_, Infallible>(reply.await) }
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIME)
        .max_buf_size(MOST_HEAD_BYTES)
        .auto_date_header(false);
    let _ = timeout(LONGEST_CONNECTION, http.serve_connection(TokioIo::new(stream), service)).await;
}

impl Drop for HttpServer {
    fn drop(&mut self) {
        self.0.abort();
        // The port is free once this returns.
        let _ = RUNTIME.block_on(&mut self.0);
    }
}
