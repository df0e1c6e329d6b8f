//! What a process tells Prometheus. No label tells of a user.
//!
//! A metric is listed from when it is first set, so each party shows only its own.

use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};

use hyper::body::Incoming;
use hyper::header::CONTENT_TYPE;
use hyper::{Request, Response, StatusCode};
use prometheus::{Gauge, IntCounter, IntCounterVec, TEXT_FORMAT, TextEncoder};
use prometheus::{register_gauge, register_int_counter, register_int_counter_vec};

use crate::Error;
use crate::http::{HttpServer, Reply, Site};

/// Each line is a static, its name and its help, after the kind of its metric.
macro_rules! metrics {
    ($($kind:ty, $register:ident { $($item:ident $name:literal $help:literal $($labels:expr)?;)+ })+) => {$($(
        #[doc = $help]
        pub static $item: LazyLock<$kind> = LazyLock::new(|| $register!($name, $help $(, $labels)?).expect("names are valid and differ"));
    )+)+};
}

metrics! {
    Gauge, register_gauge {
        STARTED "pruw_start_time_seconds" "When this process began to serve, in seconds since 1970.";
        STEP "pruw_step" "The commits that this database has applied.";
        WAITING_WRITES "pruw_waiting_writes" "Writes that wait for the end of their step.";
        ROUND "pruw_round" "The last round that was committed.";
        LAST_COMMIT "pruw_last_commit_time_seconds" "When that was, in seconds since 1970.";
        HELD_ROWS "pruw_held_rows_ratio" "The share of written rows in which a change is held back.";
        OPEN_TEAMS "pruw_open_teams" "Teams of which somebody has had a turn in this step, and somebody has not written.";
        STOPPED_TEAMS "pruw_stopped_teams" "Teams that have lost a member to a revocation.";
        NEWCOMERS "pruw_newcomers" "Newcomers who have written in this step, and are too few for a team.";
        ORDERS "pruw_orders" "How many lists of revocations have been signed, as far as this process knows.";
    }
    IntCounter, register_int_counter {
        TURNS "pruw_turns_total" "Turns at training in the rounds that were committed.";
        WASTED_TURNS "pruw_wasted_turns_total" "Those of which no write was summed.";
        RECEIVED_BYTES "pruw_received_bytes_total" "Bytes of requests.";
        SENT_BYTES "pruw_sent_bytes_total" "Bytes of replies.";
    }
    IntCounterVec, register_int_counter_vec {
        BATCHES "pruw_batches_total" "Batches of messages over gRPC." &["outcome"];
        DEVICE_CALLS "pruw_device_calls_total" "Calls of devices over HTTP." &["call", "status"];
    }
}

/// Serves this process's `/metrics` in plain HTTP, until it is dropped.
pub struct MetricsServer {
    _server: HttpServer,
}

impl MetricsServer {
    /// Listens at the `address`, which should be closed to the public.
    pub fn start(address: SocketAddr) -> Result<Self, Error> {
        STARTED.set(crate::signatures::now() as f64);
        Ok(Self { _server: HttpServer::start(address, None, Arc::new(Page))? })
    }
}

struct Page;

impl Site for Page {
    async fn answer(self: Arc<Self>, request: Request<Incoming>) -> Reply {
        let (status, text) = match request.uri().path() {
            "/metrics" => (
                StatusCode::OK,
                TextEncoder::new().encode_to_string(&prometheus::gather()).unwrap_or_default(),
            ),
            _ => (StatusCode::NOT_FOUND, "there is only /metrics\n".into()),
        };
        Response::builder()
            .status(status)
            .header(CONTENT_TYPE, TEXT_FORMAT)
            .body(text.into())
            .expect("the header is valid")
    }
}
