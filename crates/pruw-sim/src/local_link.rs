//! Databases in this process.

use std::sync::Arc;

use parking_lot::Mutex;
use pruw_database::{Database, Limits, Role};
use pruw_field::{Entropy, Noise, NoiseSource};
use pruw_plan::DatabaseSet;
use pruw_protocol::{Batch, Failure, Link, Message};
use rayon::iter::{IntoParallelRefIterator, ParallelIterator};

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
            conditions: self.conditions.clone(),
            role: Role::User,
            coordinator_secret: None,
            tap,
        }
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
        if let Some(tap) = &self.tap {
            for message in messages {
                tap(*index, message);
            }
        }
        let replies = self.databases[*index].handle(self.role, messages);
        Ok(match &conditions.reply_filter {
            Some(filter) => replies.into_iter().map(|reply| filter(*index, reply)).collect(),
            None => replies,
        })
    }
}

fn random_secret() -> Option<[u8; 32]> {
    let mut secret = [0; 32];
    Noise::new(NoiseSource::System).ok()?.fill(&mut secret);
    Some(secret)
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
