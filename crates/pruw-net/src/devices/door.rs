//! A gateway's HTTP calls. Whatever it turns down has cost the databases nothing.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use hyper::body::Incoming;
use hyper::header::{AUTHORIZATION, CACHE_CONTROL, CONTENT_TYPE, ETAG, IF_NONE_MATCH};
use hyper::{Method, Request, Response, StatusCode};
use pruw_gateway::Gateway;
use pruw_protocol::devices::http::{Path, end_to_end};
use pruw_protocol::devices::{CheckIn, Credential, Denial, VerifyingKey};
use pruw_protocol::wire::{self, Action, Call};
use pruw_protocol::{Message, MessageReader, Refusal, Served};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::desk::{Desk, DeskCall, DeskReply, Published};
use super::limits::{Admission, Limits};
use super::origins::{Origins, preflight, with_origin};
use super::rebuff::Rebuff;
use super::watch::Watch;
use crate::http::{Reply, Site};
use crate::signatures::now;
use crate::{Cluster, ClusterLink, Error, metrics};

/// So many calls are at the databases at once, and the others wait for so long.
const CALLS_AT_THE_DATABASES: usize = 16;
const LONGEST_WAIT: Duration = Duration::from_secs(20);
const CHECK_IN_BYTES: u64 = 64;
const AWAY: Rebuff = Rebuff::Unavailable("the coordinator is away");

fn path_of(request: &Request<Incoming>) -> Option<Path> {
    let (_, name) = request.uri().path().rsplit_once("/v1/")?;
    let all = [Path::Card, Path::CheckIn, Path::Read, Path::Write, Path::Look];
    let path = all.into_iter().find(|path| path.name() == name)?;
    (request.method() == if path == Path::Card { Method::GET } else { Method::POST })
        .then_some(path)
}

pub(super) struct Door {
    gateway: Gateway,
    databases: Arc<ClusterLink>,
    desk: Arc<dyn Desk>,
    watch: Arc<Watch>,
    registrar: VerifyingKey,
    origins: Origins,
    limits: Arc<Limits>,
    places: Arc<Semaphore>,
}

/// A device that has been admitted.
struct Caller {
    number: u32,
    credential: Vec<u8>,
    admission: Admission,
}

impl Site for Door {
    async fn answer(self: Arc<Self>, request: Request<Incoming>) -> Reply {
        let origin = self.origins.allowed(&request);
        if request.method() == Method::OPTIONS {
            return with_origin(preflight(), origin);
        }
        let path = path_of(&request);
        let reply = self.reply(path, request).await.unwrap_or_else(Rebuff::into_reply);
        metrics::DEVICE_CALLS
            .with_label_values(&[path.map_or("other", Path::name), reply.status().as_str()])
            .inc();
        with_origin(reply, origin)
    }
}

impl Door {
    pub(super) fn new(
        cluster: &Cluster,
        databases: Arc<ClusterLink>,
        desk: Arc<dyn Desk>,
        watch: Arc<Watch>,
    ) -> Result<Self, Error> {
        Ok(Self {
            gateway: Gateway::new(cluster.databases().len()),
            databases,
            desk,
            watch,
            registrar: cluster.charter()?.registrar,
            origins: Origins(cluster.file.origins.clone()),
            limits: Limits::new(cluster.file.device_visits_per_hour).into(),
            places: Semaphore::new(CALLS_AT_THE_DATABASES).into(),
        })
    }

    async fn reply(
        self: Arc<Self>,
        path: Option<Path>,
        request: Request<Incoming>,
    ) -> Result<Reply, Rebuff> {
        let path = path.ok_or(Rebuff::NoSuchCall)?;
        let header = request
            .headers()
            .get(AUTHORIZATION)
            .and_then(|header| header.as_bytes().strip_prefix(b"Bearer "));
        let token =
            header.and_then(|text| BASE64_STANDARD.decode(text).ok()).ok_or(Denial::Forged)?;
        let (device, credential) = Credential::in_token(&token, &self.registrar)?;
        device.check(&self.watch.orders(), now())?;
        if matches!(path, Path::Read | Path::Write) && !device.may_write {
            return Err(Denial::ReadOnly.into());
        }
        let mut caller = Caller {
            number: device.number,
            credential: credential.into(),
            admission: self.limits.admit(device.number)?,
        };
        let published = self.desk.published().ok_or(AWAY)?;
        if path == Path::Card {
            return Ok(card(&published, &request));
        }
        let limit = if path == Path::CheckIn { CHECK_IN_BYTES } else { published.most_body_bytes };
        let body = caller.admission.receive(request.into_body(), limit).await?;
        metrics::RECEIVED_BYTES.inc_by(body.len() as u64);
        let reply = if path == Path::CheckIn {
            let Ok((check_in @ CheckIn { wants_turn, .. }, [])) = postcard::take_from_bytes(&body)
            else {
                return Err(Rebuff::Malformed(
                    "a check-in is a nonce of 16 bytes, and a 0 or a 1".into(),
                ));
            };
            if wants_turn && !device.may_write {
                return Err(Denial::ReadOnly.into());
            }
            blocking(move || match self.desk.call(caller.number, DeskCall::CheckIn(check_in)) {
                Some(DeskReply::Answer(answer)) => Ok(answer),
                _ => Err(AWAY),
            })
            .await?
        } else {
            let (messages, step) = messages_in(&body, path, &published)?;
            drop(body);
            caller.admission.charge(if step.is_some() { messages.len() } else { 1 })?;
            let place = timeout(LONGEST_WAIT, self.places.clone().acquire_owned())
                .await
                .map_err(|_| Rebuff::Unavailable("the databases are busy"))?;
            blocking(move || {
                let _until_done = place;
                self.pass_on(&caller, path, &messages, step)
            })
            .await?
        };
        metrics::SENT_BYTES.inc_by(reply.len() as u64);
        Ok(binary().body(Bytes::from(reply).into()).expect("the header is valid"))
    }

    /// The replies to a device's `messages` for this `step`, end to end.
    fn pass_on(
        &self,
        caller: &Caller,
        path: Path,
        messages: &[Message],
        step: Option<u64>,
    ) -> Result<Vec<u8>, Rebuff> {
        let confirm = |call| match self.desk.call(caller.number, call) {
            Some(DeskReply::Verdict(true)) => Ok(()),
            Some(_) => Err(Rebuff::NoTurn),
            None => Err(AWAY),
        };
        let step = step.filter(|_| path != Path::Look);
        step.map(DeskCall::HasTurn).map_or(Ok(()), confirm)?;
        let replies = self.gateway.serve(&caller.credential, messages).over(&*self.databases);
        match replies.first().and_then(Refusal::in_reply) {
            Some(refusal @ (Refusal::Malformed(_) | Refusal::Length { .. })) => {
                return Err(Rebuff::Malformed(refusal.to_string()));
            }
            Some(Refusal::NoCatalog(_)) => {
                return Err(Rebuff::Unavailable("too few databases answer"));
            }
            _ => {}
        }
        if let Some(catalog) = self.gateway.catalog().filter(|_| step.is_some()) {
            let served = messages
                .iter()
                .zip(&replies)
                .filter_map(|(request, reply)| Served::of(&catalog, request, reply));
            confirm(DeskCall::Served(served.collect()))?;
        }
        Ok(end_to_end(&replies))
    }
}

async fn blocking(
    work: impl FnOnce() -> Result<Vec<u8>, Rebuff> + Send + 'static,
) -> Result<Vec<u8>, Rebuff> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|_| Rebuff::Unavailable("the gateway has failed"))?
}

fn binary() -> hyper::http::response::Builder {
    Response::builder().header(CONTENT_TYPE, "application/octet-stream")
}

fn card(published: &Published, request: &Request<Incoming>) -> Reply {
    let tag = format!("\"{:?}\"", published.id);
    // A proxy that compresses the card marks its tag as weak.
    let is_known = request
        .headers()
        .get(IF_NONE_MATCH)
        .is_some_and(|known| known.as_bytes().ends_with(tag.as_bytes()));
    let (status, body) = if is_known {
        (StatusCode::NOT_MODIFIED, Bytes::new())
    } else {
        (StatusCode::OK, published.card.clone())
    };
    metrics::SENT_BYTES.inc_by(body.len() as u64);
    binary()
        .status(status)
        .header(ETAG, tag)
        .header(CACHE_CONTROL, "private, no-cache")
        .body(body.into())
        .expect("the headers are valid")
}

/// The messages in a `body` if all belong on this `path`, and their step unless they are questions for databases.
fn messages_in(
    body: &[u8],
    path: Path,
    published: &Published,
) -> Result<(Vec<Message>, Option<u64>), Rebuff> {
    let malformed = |refusal: Refusal| Rebuff::Malformed(refusal.to_string());
    let mut reader = MessageReader::new(body.len() as u64);
    reader.push(body).map_err(|_| Rebuff::Malformed("it is not made of whole frames".into()))?;
    let messages = reader.finish().map_err(malformed)?;
    let mut steps = Vec::new();
    for message in &messages {
        steps.push(match message.head().map_err(malformed)? {
            wire::Request::Pass(..) if path == Path::Look => None,
            wire::Request::Call(sealed) | wire::Request::Kept(sealed)
                if fits(&sealed.call, path, published) =>
            {
                Some(sealed.call.at.step)
            }
            _ => {
                return Err(Rebuff::Malformed(format!(
                    "it has a message that is no usual {}",
                    path.name()
                )));
            }
        });
    }
    steps.dedup();
    match steps[..] {
        [step] => Ok((messages, step)),
        _ => Err(Rebuff::Malformed("it must have one or more messages, all for one step".into())),
    }
}

fn fits(call: &Call, path: Path, published: &Published) -> bool {
    let is_its_action = match call.action {
        Action::Read { keep, .. } => path == Path::Read || path == Path::Look && !keep,
        Action::Write { .. } => path == Path::Write,
    };
    is_its_action && published.queries.get(usize::from(call.table)) == Some(&call.count.into())
}
