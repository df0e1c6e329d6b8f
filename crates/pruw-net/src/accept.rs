//! Taking connections through their TLS handshake, and saying when that fails.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::Sender;
use tokio::time::{interval, sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::{Cluster, Party, certificates};

const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(200);
const LINGER: Duration = Duration::from_secs(1);
const EXPIRY_CHECKS: Duration = Duration::from_secs(3600);

type Connections = Sender<io::Result<TlsStream<TcpStream>>>;

/// Lets one warning through each second, so that a flood of callers does not flood the log.
#[derive(Default)]
pub(crate) struct Throttle(Mutex<Option<Instant>>);

impl Throttle {
    pub(crate) fn warn(&self, text: std::fmt::Arguments) {
        let mut last = self.0.lock();
        if last.is_none_or(|last| last.elapsed() > Duration::from_secs(1)) {
            *last = Some(Instant::now());
            tracing::warn!("{text}");
        }
    }
}

/// Accepts callers for `party` until it is aborted.
pub(crate) async fn run(
    listener: TcpListener,
    tls: TlsAcceptor,
    connections: Connections,
    cluster: Cluster,
    party: Party,
) {
    let errors = Throttle::default();
    let handshakes = Arc::<Throttle>::default();
    let mut hours = interval(EXPIRY_CHECKS);
    loop {
        tokio::select! {
                    accepted = listener.accept() => match accepted {
                        Ok((stream, peer)) => {
                            let tls = tls.clone();
        let connections = connections.clone();
                            tokio::spawn(shake_hands(stream, peer, tls, connections, handshakes.clone()));
                        }
                        // Without a file descriptor to spare, this fails again at once.
                        Err(error) => {
                            errors.warn(format_args!("cannot accept a connection: {error}"));
                            sleep(PAUSE_AFTER_ERROR).await;
                        }
                    },
                    _ = hours.tick() => {
                        if let Err(error) = certificates::check_expiry(&cluster, party) {
                            tracing::error!("{error}");
                        }
                    }
                }
    }
}

async fn shake_hands(
    stream: TcpStream,
    peer: SocketAddr,
    tls: TlsAcceptor,
    connections: Connections,
    log: Arc<Throttle>,
) {
    let _ = stream.set_nodelay(true);
    match timeout(HANDSHAKE_TIME, tls.accept(stream).into_fallible()).await {
        Ok(Ok(connection)) => drop(connections.send(Ok(connection)).await),
        Ok(Err((error, mut stream))) => {
            log.warn(format_args!("the TLS handshake with {peer} failed: {error}"));
            // Closing with bytes unread would reset the connection before the caller learns why.
            let _ = stream.shutdown().await;
            let _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
        }
        Err(_) => log.warn(format_args!("the TLS handshake with {peer} took too long")),
    }
}
