//! The coordinator's requests to many databases at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use pruw_plan::DatabaseSet;

use crate::link::{self, Replies};
use crate::request::{At, Reply, Request, Status};
use crate::{Batch, Catalog, Error, Failure, Id, Link, Message, Refusal, Shares};

type Failures = Vec<(usize, Failure)>;

/// Each database's status, or why there is none.
pub(crate) struct Roll {
    pub(crate) statuses: Vec<(usize, Status)>,
    pub(crate) failures: Failures,
}

impl Roll {
    /// The database that is furthest along, unless none got beyond being set up.
    pub(crate) fn latest(&self) -> Option<&(usize, Status)> {
        let begun = |(_, status): &&(usize, Status)| status.step > 0 || status.accepted.is_some();
        self.statuses.iter().filter(begun).max_by_key(|(_, status)| status.step)
    }

    /// Counts the databases that hold no model, or another, as failed.
    pub(crate) fn keep_holders_of(&mut self, model: Id) {
        for (n, status) in self.statuses.extract_if(.., |(_, status)| status.model != Some(model)) {
            let refusal = if status.model.is_some() { Refusal::OtherPlan } else { Refusal::Empty };
            self.failures.push((n, refusal.into()));
        }
    }
}

pub(crate) struct Control {
    link: Arc<dyn Link>,
    bytes: AtomicU64,
}

impl Control {
    pub(crate) fn new(link: Arc<dyn Link>) -> Self {
        Self { link, bytes: AtomicU64::new(0) }
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes.load(Ordering::Relaxed)
    }

    pub(crate) fn call(&self, batches: Vec<Batch>) -> Vec<(usize, Replies)> {
        link::call(&*self.link, batches, |requests, replies| {
            let bytes: usize = requests.iter().chain(replies).map(Message::encoded_len).sum();
            self.bytes.fetch_add(bytes as u64, Ordering::Relaxed);
        })
    }

    pub(crate) fn call_one(&self, database: usize, messages: Vec<Message>) -> Replies {
        self.call(vec![(database, messages)]).remove(0).1
    }

    /// Sends one request to all of `databases`.
    pub(crate) fn ask(
        &self,
        databases: DatabaseSet,
        request: &Request,
    ) -> (Vec<(usize, Reply, Message)>, Failures) {
        let message = Message::bare(request);
        let (mut replies, mut failures) = (Vec::new(), Vec::new());
        for (n, outcome) in
            self.call(databases.iter().map(|n| (n, vec![message.clone()])).collect())
        {
            match outcome {
                Ok(one) => {
                    replies.extend(one.into_iter().map(|(reply, message)| (n, reply, message)))
                }
                Err(cause) => failures.push((n, cause)),
            }
        }
        (replies, failures)
    }

    /// Sends all databases a request that they answer with their status.
    pub(crate) fn roll(&self, request: &Request) -> Roll {
        let (replies, failures) = self.ask((0..self.link.databases()).collect(), request);
        let mut roll = Roll { statuses: Vec::new(), failures };
        for (n, reply, _) in replies {
            match reply {
                Reply::Status(status) => roll.statuses.push((n, status)),
                _ => roll.failures.push((n, Failure::BadReply)),
            }
        }
        roll
    }

    /// The catalog of the model that `roll` found.
    pub(crate) fn catalog(&self, roll: &Roll) -> Result<Arc<Catalog>, Error> {
        let absent = |failures| Error::Absent { allowed: 0, failures };
        let Some(&(n, _)) = roll.latest() else {
            return Err(if roll.failures.is_empty() {
                Error::Empty
            } else {
                absent(roll.failures.clone())
            });
        };
        let manifest =
            match self.call_one(n, vec![Message::bare(&Request::Describe)]).map(|mut r| r.pop()) {
                Ok(Some((Reply::Manifest(manifest), _))) => manifest,
                other => return Err(absent(vec![(n, other.err().unwrap_or(Failure::BadReply))])),
            };
        let catalog = Catalog::new(manifest)?;
        if catalog.databases() != self.link.databases() {
            return Err(Error::Manifest("it is for another number of databases"));
        }
        Ok(catalog.into())
    }

    /// The shards of `databases` at `step`. All others, and those that fail, are left empty.
    pub(crate) fn fetch(
        &self,
        catalog: &Catalog,
        step: u64,
        databases: DatabaseSet,
    ) -> (Shares, Failures) {
        let (replies, mut failures) =
            self.ask(databases, &Request::Fetch { at: At { model: catalog.id, step } });
        let mut shares = Shares(vec![Arc::default(); catalog.databases()]);
        for (n, _, message) in replies {
            let bytes = message.body().bytes();
            if bytes.len() == catalog.shard_bytes(n)
                && catalog.lasting().all(|(table, s)| s.all_valid(&bytes[catalog.span(table, n)]))
            {
                shares.0[n] = message.body().clone();
            } else {
                failures.push((n, Failure::BadReply));
            }
        }
        (shares, failures)
    }
}
