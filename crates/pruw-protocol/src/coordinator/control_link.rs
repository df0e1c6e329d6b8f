//! The coordinator's requests to many databases at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use pruw_plan::DatabaseSet;

use crate::link::{self, Replies};
use crate::wire::request::{Decision, ModelStep, Reply, Request, Status};
use crate::{Batch, Catalog, Error, Failure, Id, Link, Message, Refusal, Shares};

type Failures = Vec<(usize, Failure)>;

/// Each database's status, or why there is none.
pub(crate) struct Roll {
    pub(crate) statuses: Vec<(usize, Status)>,
    pub(crate) failures: Failures,
}

pub(crate) struct Furthest {
    pub(crate) step: u64,
    pub(crate) note: Vec<u8>,
    /// What may have been decided for that step.
    pub(crate) accepted: Option<Decision>,
}

impl Roll {
    /// The model that most databases hold, unless none got beyond being set up. A folder left from
    /// another run may be further along, and must not decide.
    pub(crate) fn model(&self) -> Option<Id> {
        let begun = self.statuses.iter().filter(|(_, status)| status.has_begun());
        let holders =
            |model| self.statuses.iter().filter(|(_, status)| status.model == model).count();
        begun.max_by_key(|(_, status)| (holders(status.model), status.step))?.1.model
    }

    /// Where the databases are that have come furthest. Other models must have been sorted out.
    pub(crate) fn furthest(&self) -> Furthest {
        let step = self.statuses.iter().map(|(_, status)| status.step).max().unwrap_or(0);
        let newest = || self.statuses.iter().map(|(_, status)| status).filter(|s| s.step == step);
        // A repaired database has no note.
        let notes = || newest().map(|status| &status.note).filter(|note| !note.is_empty());
        let note = notes().max_by_key(|&note| notes().filter(|&other| other == note).count());
        let accepted = newest().filter_map(|s| s.accepted.clone()).max_by_key(|(epoch, _)| *epoch);
        Furthest {
            step,
            note: note.cloned().unwrap_or_default(),
            accepted: accepted.map(|(_, decision)| decision),
        }
    }

    /// Counts the databases that hold no model, or another, as failed.
    pub(crate) fn keep_holders_of(&mut self, model: Id) {
        for (n, status) in self.statuses.extract_if(.., |(_, status)| status.model != Some(model)) {
            let refusal = if status.has_begun() { Refusal::OtherPlan } else { Refusal::Empty };
            self.failures.push((n, refusal.into()));
        }
    }
}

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
        let Some(model) = roll.model() else {
            return Err(if roll.failures.is_empty() {
                Error::Empty
            } else {
                absent(roll.failures.clone())
            });
        };
        let mut failures = Vec::new();
        for &(n, _) in roll.statuses.iter().filter(|(_, status)| status.model == Some(model)) {
            match self.call_one(n, vec![Message::bare(&Request::Describe)]).map(|mut r| r.pop()) {
                // The id is the manifest's hash, so one database cannot change it.
                Ok(Some((Reply::Manifest(manifest), _))) if manifest.id() == model => {
                    let catalog = Catalog::new(manifest)?;
                    if catalog.databases() != self.link.databases() {
                        return Err(Error::Manifest("it is for another number of databases"));
                    }
                    return Ok(catalog.into());
                }
                other => failures.push((n, other.err().unwrap_or(Failure::BadReply))),
            }
        }
        Err(absent(failures))
    }

    /// The shards of `databases` at `step`. All others, and those that fail, are left empty.
    pub(crate) fn fetch(
        &self,
        catalog: &Catalog,
        step: u64,
        databases: DatabaseSet,
    ) -> (Shares, Failures) {
        let (replies, mut failures) =
            self.ask(databases, &Request::Fetch { at: ModelStep { model: catalog.id, step } });
        let mut shares = Shares(vec![Arc::default(); catalog.databases()]);
        for (n, _, message) in replies {
            if catalog.check_shard(n, message.body().bytes()).is_ok() {
                shares.0[n] = message.body().clone();
            } else {
                failures.push((n, Failure::BadReply));
            }
        }
        (shares, failures)
    }
}
