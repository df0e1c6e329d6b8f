//! The coordinator's requests to many databases at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use pruw_plan::DatabaseSet;
use serde::Serialize;

use super::roll::Roll;
use crate::error::Failures;
use crate::link::Replies;
use crate::wire::reply::Reply;
use crate::wire::request::Request;
use crate::{Batch, Catalog, Error, Failure, Link, Message, Symbols, link};

/// One database's reply to one request.
pub(crate) struct Answer {
    pub(crate) database: usize,
    pub(crate) reply: Reply,
    pub(crate) body: Arc<Symbols>,
}

/// A link that counts its bytes, and sorts replies from failures.
pub(crate) struct ControlLink {
    link: Arc<dyn Link>,
    bytes: AtomicU64,
}

impl ControlLink {
    pub(crate) fn new(link: Arc<dyn Link>) -> Self {
        Self { link, bytes: AtomicU64::new(0) }
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes.load(Ordering::Relaxed)
    }

    fn call(&self, batches: Vec<Batch>) -> Vec<(usize, Replies)> {
        link::call(&*self.link, batches, |requests, replies| {
            let bytes: usize = requests.iter().chain(replies).map(Message::encoded_len).sum();
            self.bytes.fetch_add(bytes as u64, Ordering::Relaxed);
        })
    }

    /// Sends several messages to one database.
    pub(super) fn call_one(&self, database: usize, messages: Vec<Message>) -> Replies {
        self.call(vec![(database, messages)]).remove(0).1
    }

    /// Sends each of these databases a message of its own.
    pub(super) fn ask_each(&self, messages: Vec<(usize, Message)>) -> (Vec<Answer>, Failures) {
        let batches = messages.into_iter().map(|(database, message)| (database, vec![message]));
        let mut answers = Vec::new();
        let mut failures = Vec::new();
        for (database, replies) in self.call(batches.collect()) {
            match replies.map(|mut one| one.remove(0)) {
                Ok((reply, message)) => {
                    answers.push(Answer { database, reply, body: message.body().clone() });
                }
                Err(cause) => failures.push((database, cause)),
            }
        }
        (answers, failures)
    }

    /// Sends one request to all of `databases`.
    pub(super) fn ask(
        &self,
        databases: DatabaseSet,
        request: &impl Serialize,
    ) -> (Vec<Answer>, Failures) {
        let message = Message::bare(request);
        self.ask_each(databases.iter().map(|database| (database, message.clone())).collect())
    }

    /// Sends all databases a request that they answer with their status.
    pub(crate) fn roll(&self, request: &impl Serialize) -> Roll {
        let (answers, failures) = self.ask((0..self.link.databases()).collect(), request);
        let mut roll = Roll { statuses: Vec::new(), failures };
        for Answer { database, reply, .. } in answers {
            match reply {
                Reply::Status(status) => roll.statuses.push((database, status)),
                _ => roll.failures.push((database, Failure::BadReply)),
            }
        }
        roll
    }

    /// The catalog of the model that `roll` found.
    pub(crate) fn catalog(&self, roll: &Roll) -> Result<Arc<Catalog>, Error> {
        let Some(model) = roll.model() else {
            if roll.failures.is_empty() {
                return Err(Error::Empty);
            }
            return Err(Error::Absent { allowed: 0, failures: roll.failures.clone() });
        };
        let mut failures = Vec::new();
        for &(holder, _) in roll.statuses.iter().filter(|(_, status)| status.model == Some(model)) {
            let replies = self.call_one(holder, vec![Message::bare(&Request::Describe)]);
            match replies.map(|mut one| one.remove(0).0) {
                // The id is the manifest's hash, so one database cannot change it.
                Ok(Reply::Manifest(manifest)) if manifest.id() == model => {
                    let catalog = Catalog::new(manifest)?;
                    if catalog.databases() != self.link.databases() {
                        return Err(Error::Manifest("it is for another number of databases"));
                    }
                    return Ok(catalog.into());
                }
                Ok(_) => failures.push((holder, Failure::BadReply)),
                Err(cause) => failures.push((holder, cause)),
            }
        }
        Err(Error::Absent { allowed: 0, failures })
    }
}
