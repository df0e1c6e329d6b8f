//! A device's HTTP calls.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, IF_NONE_MATCH, RETRY_AFTER};
use parking_lot::Mutex;
use pruw_protocol::devices::http::{Path, REPEATS, failure_of, outcomes_of, request_for};
use pruw_protocol::devices::{CheckIn, DeviceKey};
use pruw_protocol::{Batch, Failure, Id, Link, Outcome, Sealing};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::credential_file::CredentialFile;
use crate::certificates::provider;
use crate::devices_url::DevicesUrl;

const CONNECT_TIME: Duration = Duration::from_secs(20);
/// A gateway may wait for its databases, and a call for its place there.
const SILENCE: Duration = Duration::from_secs(120);
/// A request may take one more second for each of these, since the system takes it long before it is sent.
const SLOWEST_BYTES_PER_SECOND: u64 = 2000;
/// A gateway closes a connection after ten idle seconds.
const LONGEST_IDLE: Duration = Duration::from_secs(5);
const MAX_REPLY_BYTES: u64 = 4 << 30;
const LONGEST_ASKED_PAUSE: u64 = 3600;
static SYSTEM_AUTHORITIES: LazyLock<Vec<Certificate<'static>>> = LazyLock::new(|| {
    rustls_native_certs::load_native_certs()
        .certs
        .iter()
        .map(|der| Certificate::from_der(der).to_owned())
        .collect()
});

/// A device's way to its gateway.
pub struct DeviceLink {
    agent: ureq::Agent,
    url: String,
    authorization: String,
    /// How long the gateway has asked it to stay away.
    asked_pause: Mutex<Duration>,
}

impl DeviceLink {
    /// The link of the device with this credential `file` and `key`. Nothing is sent yet.
    pub fn new(file: &CredentialFile, key: &DeviceKey) -> Self {
        let is_local = DevicesUrl::parse(&file.gateway).is_ok_and(|url| url.is_loopback());
        let own = pem::parse_many(&file.authorities).unwrap_or_default();
        let mut authorities: Vec<_> =
            own.iter().map(|block| Certificate::from_der(block.contents()).to_owned()).collect();
        // A proxy in front of the gateway may have a public certificate.
        if !is_local {
            authorities.extend_from_slice(&SYSTEM_AUTHORITIES);
        }
        let tls = TlsConfig::builder()
            .root_certs(RootCerts::from(authorities))
            .unversioned_rustls_crypto_provider(provider());
        let config = ureq::Agent::config_builder()
            .tls_config(tls.build())
            .proxy(if is_local { None } else { ureq::Proxy::try_from_env() })
            .http_status_as_error(false)
            .max_redirects(0)
            .user_agent("")
            .accept("")
            .max_idle_age(LONGEST_IDLE)
            .timeout_connect(Some(CONNECT_TIME))
            .timeout_per_write(Some(SILENCE));
        Self {
            agent: config.build().new_agent(),
            url: file.gateway.trim_end_matches('/').into(),
            authorization: format!("Bearer {}", BASE64_STANDARD.encode(key.token())),
            asked_pause: Mutex::default(),
        }
    }

    /// The card, unless it is the `known` one.
    pub fn card(&self, known: Option<Id>) -> Result<Option<Vec<u8>>, Failure> {
        let mut request =
            self.agent.get(self.url_of(Path::Card)).header(AUTHORIZATION, &self.authorization);
        if let Some(known) = known {
            request = request.header(IF_NONE_MATCH, format!("\"{known:?}\""));
        }
        self.body_of(request.config().timeout_per_read(Some(SILENCE)).build().call())
    }

    /// The bytes of the answer to a `check_in`.
    pub fn check_in(&self, check_in: CheckIn) -> Result<Vec<u8>, Failure> {
        self.post(Path::CheckIn, &postcard::to_allocvec(&check_in).expect("it has a known length"))
    }

    /// How long the gateway has asked it to stay away, since this was last called.
    pub fn take_asked_pause(&self) -> Duration {
        std::mem::take(&mut self.asked_pause.lock())
    }

    /// The link for a turn, or else for reads, of a device with this `sealing`.
    pub fn to_databases(&self, sealing: Arc<Sealing>, is_turn: bool) -> impl Link {
        ThroughGateway { link: self, sealing, is_turn }
    }

    fn url_of(&self, path: Path) -> String {
        format!("{}/v1/{}", self.url, path.name())
    }

    fn post(&self, path: Path, body: &[u8]) -> Result<Vec<u8>, Failure> {
        let wait = SILENCE + Duration::from_secs(body.len() as u64 / SLOWEST_BYTES_PER_SECOND);
        let request = self
            .agent
            .post(self.url_of(path))
            .header(AUTHORIZATION, &self.authorization)
            .header(CONTENT_TYPE, "application/octet-stream");
        self.body_of(request.config().timeout_per_read(Some(wait)).build().send(body))?
            .ok_or(Failure::BadReply)
    }

    fn body_of(
        &self,
        reply: Result<hyper::Response<ureq::Body>, ureq::Error>,
    ) -> Result<Option<Vec<u8>>, Failure> {
        let unreachable =
            |error: ureq::Error| Failure::Unreachable(format!("{}: {error}", self.url));
        let mut reply = reply.map_err(unreachable)?;
        match reply.status() {
            StatusCode::OK => reply
                .body_mut()
                .with_config()
                .limit(MAX_REPLY_BYTES)
                .read_to_vec()
                .map(Some)
                .map_err(unreachable),
            StatusCode::NOT_MODIFIED => Ok(None),
            status => {
                let asked = reply
                    .headers()
                    .get(RETRY_AFTER)
                    .and_then(|seconds| seconds.to_str().ok()?.parse::<u64>().ok());
                *self.asked_pause.lock() =
                    Duration::from_secs(asked.unwrap_or(0).min(LONGEST_ASKED_PAUSE));
                Err(failure_of(
                    status.as_u16(),
                    &reply.body_mut().read_to_string().unwrap_or_default(),
                ))
            }
        }
    }
}

struct ThroughGateway<'a> {
    link: &'a DeviceLink,
    sealing: Arc<Sealing>,
    is_turn: bool,
}

impl Link for ThroughGateway<'_> {
    fn databases(&self) -> usize {
        self.sealing.keys.len()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Outcome> {
        let (path, body) = request_for(batches, self.is_turn);
        outcomes_of(batches, self.link.post(path, &body))
    }

    /// A longer pause is for the caller to keep, who may have a deadline.
    fn retry(&self, failures: usize) -> bool {
        let pause = Duration::from_millis(250 << failures.min(REPEATS));
        let may_repeat = failures <= REPEATS && *self.link.asked_pause.lock() <= 2 * pause;
        if may_repeat {
            std::thread::sleep(pause.max(self.link.take_asked_pause()));
        }
        may_repeat
    }

    fn sealing(&self) -> Option<Arc<Sealing>> {
        Some(self.sealing.clone())
    }
}
