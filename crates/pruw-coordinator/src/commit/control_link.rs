//! The coordinator's requests to many databases at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use pruw_plan::DatabaseSet;
use pruw_protocol::wire::{Epoch, PublicKey, Reply, Request};
use pruw_protocol::{
    Attendance, Batch, Catalog, Error, Failure, Failures, Link, Message, Operation, Outcome,
    Refusal, Replies, Symbols,
};
use serde::Serialize;
use zeroize::Zeroizing;

use super::decision_key::DecisionKey;
use super::evidence::{Evidence, Furthest};

const MOST_CLAIMS: usize = 3;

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
    pub(super) decision_key: DecisionKey,
}

impl ControlLink {
    pub(crate) fn new(link: Arc<dyn Link>) -> Self {
        let decision_key = DecisionKey(link.coordinator_secret().map(Zeroizing::new));
        Self { link, bytes: AtomicU64::new(0), decision_key }
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes.load(Ordering::Relaxed)
    }

    fn call(&self, batches: Vec<Batch>) -> Vec<(usize, Replies)> {
        Operation::new(|port| async move { port.call(batches).await }).over(self)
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

    /// Asks all databases for their status.
    pub(crate) fn attendance(&self) -> Attendance {
        self.attendance_with(vec![Message::bare(&Request::Status)])
    }

    /// Asks all databases for their status with its evidence.
    pub(crate) fn full_attendance(&self) -> Attendance {
        self.attendance_with(vec![Message::bare(&Request::FullStatus)])
    }

    /// Claims an epoch after those in `attendance`, and gives it with a full attendance.
    pub(super) fn take_office(
        &self,
        attendance: &Attendance,
    ) -> Result<(Epoch, Attendance), Error> {
        let mut epoch = attendance.next_epoch()?;
        let mut claimed = self.claim(epoch);
        // A database may be further ahead than its word alone is good for. The others have moved up by
        // now, so the next claim reaches further.
        for _ in 1..MOST_CLAIMS {
            if claimed.failures.iter().all(|(_, cause)| *cause != Refusal::Superseded.into()) {
                break;
            }
            epoch = self.attendance().next_epoch()?;
            claimed = self.claim(epoch);
        }
        Ok((epoch, claimed))
    }

    /// Has all databases refuse the coordinators before `epoch`, and then takes a full attendance.
    fn claim(&self, epoch: Epoch) -> Attendance {
        let claim = Message::bare(&Request::Claim(epoch));
        self.attendance_with(vec![claim, Message::bare(&Request::FullStatus)])
    }

    fn attendance_with(&self, messages: Vec<Message>) -> Attendance {
        Operation::new(
            |port| async move { Attendance::take(&port, self.databases(), &messages).await },
        )
        .over(self)
    }

    /// The furthest step that the holders of a `catalog`'s model in a full `attendance` can be believed to have reached.
    pub(crate) fn furthest(&self, attendance: &Attendance, catalog: &Catalog) -> Furthest {
        let liars = catalog.most_lying();
        Evidence { attendance, model: catalog.id(), liars, decision_key: &self.decision_key }
            .furthest()
    }

    /// The public key of each of these `databases`.
    pub(super) fn public_keys(&self, databases: DatabaseSet) -> Result<Vec<PublicKey>, Failures> {
        let (answers, mut failures) = self.ask(databases, &Request::PublicKey);
        let mut keys = Vec::new();
        for Answer { database, reply, .. } in answers {
            match reply {
                Reply::PublicKey(key) => keys.push(key),
                _ => failures.push((database, Failure::BadReply)),
            }
        }
        if failures.is_empty() { Ok(keys) } else { Err(failures) }
    }

    /// The catalog of the model that most of those in `attendance` hold.
    pub(crate) fn catalog(&self, attendance: &Attendance) -> Result<Arc<Catalog>, Error> {
        Operation::new(|port| async move { attendance.catalog(&port).await }).over(self)
    }
}

impl Link for ControlLink {
    fn databases(&self) -> usize {
        self.link.databases()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Outcome> {
        let outcomes = self.link.exchange(batches);
        let requests = batches.iter().flat_map(|(_, requests)| requests);
        let bytes: usize =
            requests.chain(outcomes.iter().flatten().flatten()).map(Message::encoded_len).sum();
        self.bytes.fetch_add(bytes as u64, Ordering::Relaxed);
        outcomes
    }

    fn retry(&self, failures: usize) -> bool {
        self.link.retry(failures)
    }
}
