//! How messages reach the databases.

use std::sync::{Arc, Mutex, PoisonError};

use pruw_plan::DatabaseSet;
use rayon::prelude::*;

use crate::simulation::cheats::falsified;
use crate::wire::request::Reply;
use crate::{Database, Failure, Limits, Message, Role};

/// The messages for one database, after its index.
pub type Batch = (usize, Vec<Message>);

/// Sees each message that a database receives from a user, with that database's index.
pub type Tap = Arc<dyn Fn(usize, &Message) + Send + Sync>;

/// Carries messages to all databases and their replies back.
pub trait Link: Send + Sync {
    /// N: the number of databases.
    fn databases(&self) -> usize;

    /// Delivers all batches at once. Each gets one reply per message, or fails as a whole.
    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>>;

    /// After `failures` tries without a reply: waits if that may help, and says whether to try
    /// again. It must say no in the end.
    fn retry(&self, failures: usize) -> bool {
        let _ = failures;
        false
    }
}

/// One database's decoded replies to a batch; a refusal of any message fails all.
pub(crate) type Replies = Result<Vec<(Reply, Message)>, Failure>;

/// Exchanges `batches`, repeating those without a reply; every request is safe to repeat.
/// `count` sees the requests and replies of each try.
pub(crate) fn call(
    link: &dyn Link,
    mut batches: Vec<Batch>,
    mut count: impl FnMut(&[Message], &[Message]),
) -> Vec<(usize, Replies)> {
    let mut done = Vec::with_capacity(batches.len());
    for failures in 1.. {
        let mut unanswered = Vec::new();
        for (outcome, batch) in link.exchange(&batches).into_iter().zip(batches.drain(..)) {
            count(&batch.1, outcome.as_deref().unwrap_or_default());
            match outcome {
                Err(cause @ Failure::Unreachable(_)) => unanswered.push((batch, cause)),
                outcome => done.push((batch.0, outcome.and_then(|r| decode(r, batch.1.len())))),
            }
        }
        if unanswered.is_empty() || !link.retry(failures) {
            done.extend(unanswered.into_iter().map(|(batch, cause)| (batch.0, Err(cause))));
            break;
        }
        batches.extend(unanswered.into_iter().map(|(batch, _)| batch));
    }
    done.sort_by_key(|(database, _)| *database);
    done
}

fn decode(replies: Vec<Message>, expected: usize) -> Replies {
    let decode = |message: Message| match message.head() {
        Ok(Reply::Refused(refusal)) => Err(refusal.into()),
        Ok(reply) => Ok((reply, message)),
        Err(_) => Err(Failure::BadReply),
    };
    let replies: Vec<_> = replies.into_iter().map(decode).collect::<Result<_, _>>()?;
    if replies.len() == expected { Ok(replies) } else { Err(Failure::BadReply) }
}

/// Databases in this process. Each is its own object and gets only its own messages.
pub struct LocalLink {
    databases: Arc<[Database]>,
    offline: Arc<Mutex<DatabaseSet>>,
    lying: Arc<Mutex<DatabaseSet>>,
    role: Role,
    tap: Option<Tap>,
}

impl LocalLink {
    /// The coordinator's link to `databases` new, empty databases.
    pub fn new(databases: usize) -> Self {
        Self {
            databases: (0..databases).map(|n| Database::in_memory(n, Limits::NONE)).collect(),
            offline: Arc::default(),
            lying: Arc::default(),
            role: Role::Coordinator,
            tap: None,
        }
    }

    /// A user's link to the same databases.
    pub fn for_users(&self, tap: Option<Tap>) -> Self {
        Self {
            databases: self.databases.clone(),
            offline: self.offline.clone(),
            lying: self.lying.clone(),
            role: Role::User,
            tap,
        }
    }

    /// Has exactly these databases give wrong answers and shards, over every link to them.
    pub fn set_lying(&self, databases: DatabaseSet) {
        *self.lying.lock().unwrap_or_else(PoisonError::into_inner) = databases;
    }

    /// Simulates an outage of exactly these databases, for every link to them.
    pub fn set_offline(&self, databases: DatabaseSet) {
        *self.offline.lock().unwrap_or_else(PoisonError::into_inner) = databases;
    }
}

impl Link for LocalLink {
    fn databases(&self) -> usize {
        self.databases.len()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>> {
        let offline = *self.offline.lock().unwrap_or_else(PoisonError::into_inner);
        let lying = *self.lying.lock().unwrap_or_else(PoisonError::into_inner);
        let deliver = |(n, messages): &Batch| {
            let database = self.databases.get(*n).filter(|_| !offline.contains(*n));
            let database = database.ok_or_else(|| Failure::Unreachable("it is offline".into()))?;
            if let Some(tap) = &self.tap {
                messages.iter().for_each(|message| tap(*n, message));
            }
            let replies = database.handle(self.role, messages);
            Ok(if lying.contains(*n) {
                replies.into_iter().map(falsified).collect()
            } else {
                replies
            })
        };
        batches.par_iter().map(deliver).collect()
    }
}
