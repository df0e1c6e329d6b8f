//! Databases in this process.

use std::sync::Arc;
use std::sync::OnceLock;

use parking_lot::Mutex;
use pruw_database::{Database, Limits, Role};
use pruw_database::{Expander, public_key_of};
use pruw_plan::DatabaseSet;
use pruw_protocol::wire::PublicKey;
use pruw_protocol::{Batch, Failure, Link, Message};
use pruw_protocol::{Error, Sealing};
use rayon::iter::{IntoParallelRefIterator, ParallelIterator};

use crate::keys::{UserKey, random_secret};

/// Sees each message that a database receives from a user, with that database's index.
pub type Tap = Arc<dyn Fn(usize, &Message) + Send + Sync>;

/// Changes a reply on its way back from the database with this index.
pub(crate) type ReplyFilter = Arc<dyn Fn(usize, Message) -> Message + Send + Sync>;

/// What holds for every link to the same databases.
#[derive(Clone, Default)]
struct Conditions {
    offline: DatabaseSet,
    reply_filter: Option<ReplyFilter>,
}

/// Databases in this process. Each is its own object and gets only its own messages.
pub struct LocalLink {
    databases: Arc<[Database]>,
    /// Each database's public key and its side of the gateway's route, once any user takes that.
    expanders: Arc<OnceLock<Vec<(PublicKey, Expander)>>>,
    conditions: Arc<Mutex<Conditions>>,
    role: Role,
    tap: Option<Tap>,
    coordinator_secret: Option<[u8; 32]>,
}

impl LocalLink {
    /// The coordinator's link to `databases` new, empty databases.
    pub fn new(databases: usize) -> Self {
        Self {
            databases: (0..databases).map(|n| Database::in_memory(n, Limits::NONE)).collect(),
            expanders: Arc::default(),
            conditions: Arc::default(),
            role: Role::Coordinator,
            tap: None,
            coordinator_secret: random_secret(),
        }
    }

    /// A user's link to the same databases.
    pub fn for_users(&self, tap: Option<Tap>) -> Self {
        Self {
            databases: self.databases.clone(),
            expanders: self.expanders.clone(),
            conditions: self.conditions.clone(),
            role: Role::User,
            coordinator_secret: None,
            tap,
        }
    }

    /// A gateway's link to the same databases, and a new user's keys for it. The `tap` sees what the databases
    /// expand the calls into.
    pub fn for_gateway(&self, tap: Option<Tap>) -> Result<(Self, Sealing), Error> {
        let secret =
            || random_secret().ok_or(Error::NoGateway("the system has no randomness for keys"));
        let mut fresh = Vec::new();
        for index in 0..self.databases.len() {
            let secret = secret()?;
            fresh.push((
                public_key_of(secret),
                Expander::new(index, secret, Box::new(UserKey::verify)),
            ));
        }
        let keys = self.expanders.get_or_init(|| fresh).iter().map(|(key, _)| *key).collect();
        let link = Self { role: Role::Gateway, ..self.for_users(tap) };
        Ok((link, Sealing { keys, signer: Box::new(UserKey::new(secret()?)) }))
    }

    /// Simulates an outage of exactly these databases, for every link to them.
    pub fn set_offline(&self, databases: DatabaseSet) {
        self.conditions.lock().offline = databases;
    }

    pub(crate) fn set_reply_filter(&self, filter: ReplyFilter) {
        self.conditions.lock().reply_filter = Some(filter);
    }

    fn deliver(&self, batch: &Batch, conditions: &Conditions) -> Result<Vec<Message>, Failure> {
        let (index, messages) = batch;
        if *index >= self.databases.len() || conditions.offline.contains(*index) {
            return Err(Failure::Unreachable("it is offline".into()));
        }
        let database = &self.databases[*index];
        let handle = |role: Role, messages: &[Message]| {
            if let Some(tap) = &self.tap {
                messages.iter().for_each(|message| tap(*index, message));
            }
            let replies = database.handle(role, messages);
            match &conditions.reply_filter {
                Some(filter) => replies.into_iter().map(|reply| filter(*index, reply)).collect(),
                None => replies,
            }
        };
        Ok(match self.expanders.get().filter(|_| Expander::is_for(messages)) {
            Some(all) => {
                all[*index].1.handle(database, messages, |caller, usual| handle(caller.role, usual))
            }
            None => handle(self.role, messages),
        })
    }
}

impl Link for LocalLink {
    fn coordinator_secret(&self) -> Option<[u8; 32]> {
        self.coordinator_secret
    }
    fn databases(&self) -> usize {
        self.databases.len()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>> {
        let conditions = self.conditions.lock().clone();
        batches.par_iter().map(|batch| self.deliver(batch, &conditions)).collect()
    }
}
