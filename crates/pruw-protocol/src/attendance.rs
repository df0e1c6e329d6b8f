//! What all databases said when they were asked for their status.

use std::collections::BTreeMap;
use std::sync::Arc;

use pruw_field::{Noise, NoiseSource};
use pruw_plan::DatabaseSet;

use crate::error::Failures;
use crate::wire::control::Epoch;
use crate::wire::decision::Decision;
use crate::wire::reply::{Reply, Status};
use crate::wire::request::Request;
use crate::{Catalog, Error, Failure, Id, Message, Port, Refusal};

/// How far one database's word may raise the count of epochs above what a second one says.
const MOST_EPOCHS_ALONE: u64 = 1 << 16;

/// The most that an honest database must have said, if so many `liars` may be among them.
pub fn highest_beyond<T: Ord>(liars: usize, values: impl Iterator<Item = T>) -> Option<T> {
    let mut sorted: Vec<T> = values.collect();
    sorted.sort_unstable();
    sorted.into_iter().nth_back(liars)
}

/// Each database's status, or why there is none.
#[derive(Default)]
pub struct Attendance {
    /// The databases that answered.
    pub statuses: Vec<(usize, Status)>,
    /// Why each of the others did not.
    pub failures: Failures,
    /// A full attendance also has each database's last decision, and the keyrings that it has keys of.
    lasts: BTreeMap<usize, Decision>,
    keyrings: BTreeMap<usize, Vec<Id>>,
}

impl Attendance {
    /// Sends all `databases` these `messages`, of which they answer the last with their status.
    pub async fn take(port: &Port, databases: usize, messages: &[Message]) -> Self {
        let batches = (0..databases).map(|database| (database, messages.to_vec())).collect();
        let mut attendance = Self::default();
        for (database, replies) in port.call(batches).await {
            match replies.map(|mut replies| replies.pop()) {
                Ok(Some((Reply::Status(status), _))) => {
                    attendance.statuses.push((database, status))
                }
                Ok(Some((Reply::FullStatus(full), _))) => {
                    attendance.statuses.push((database, full.status));
                    attendance.keyrings.insert(database, full.keyrings);
                    attendance.lasts.extend(full.last.map(|last| (database, last)));
                }
                Ok(_) => attendance.failures.push((database, Failure::BadReply)),
                Err(cause) => attendance.failures.push((database, cause)),
            }
        }
        attendance
    }

    /// Fetches the catalog of the model that most databases hold.
    pub async fn catalog(&self, port: &Port) -> Result<Arc<Catalog>, Error> {
        let Some(model) = self.model() else {
            if self.failures.is_empty() {
                return Err(Error::Empty);
            }
            return Err(Error::Absent { allowed: 0, failures: self.failures.clone() });
        };
        let holders = || self.statuses.iter().filter(|(_, status)| status.model == Some(model));
        // One database cannot change the manifest, since most must have the same.
        let digest = commonest(holders().map(|(_, status)| status.manifest)).flatten();
        let mut failures = Vec::new();
        for (holder, _) in holders() {
            let request = vec![(*holder, vec![Message::bare(&Request::Describe)])];
            match port.call(request).await.remove(0).1.map(|mut one| one.remove(0).0) {
                Ok(Reply::Manifest(manifest))
                    if manifest.id == model && Some(manifest.digest()) == digest =>
                {
                    let catalog = Catalog::new(manifest)?;
                    if catalog.databases() != self.databases() {
                        return Err(Error::Manifest("it is for another number of databases"));
                    }
                    return Ok(catalog.into());
                }
                Ok(_) => failures.push((*holder, Failure::BadReply)),
                Err(cause) => failures.push((*holder, cause)),
            }
        }
        Err(Error::Absent { allowed: 0, failures })
    }

    /// The last decision that `database` has applied.
    pub fn last_of(&self, database: usize) -> Option<&Decision> {
        self.lasts.get(&database)
    }

    /// The databases that gave their status, and lack their keys of this `keyring`.
    pub fn without_keys_of(&self, keyring: Id) -> DatabaseSet {
        let has_keys = |database: &usize| {
            self.keyrings.get(database).is_some_and(|held| held.contains(&keyring))
        };
        self.statuses
            .iter()
            .map(|(database, _)| *database)
            .filter(|database| !has_keys(database))
            .collect()
    }

    /// How many databases were asked.
    pub fn databases(&self) -> usize {
        self.statuses.len() + self.failures.len()
    }

    /// How many databases are there, but hold another model or none.
    pub fn without_the_model(&self) -> usize {
        self.failures.iter().filter(|(_, cause)| cause.lacks_model()).count()
    }

    /// How many databases must accept a decision, or answer a coordinator that takes over.
    ///
    /// Any two quorums share more databases than there are `liars`. Databases without the model
    /// have no vote, but a quorum is always a majority of all.
    pub fn quorum(&self, liars: usize) -> usize {
        let all = self.databases();
        let voters = all - self.without_the_model();
        (voters + 1 + liars).div_ceil(2).max(all / 2 + 1)
    }
    /// The model that most databases hold, unless none got beyond being set up. A folder left from
    /// another run may be further along, and must not decide.
    pub(crate) fn model(&self) -> Option<Id> {
        let begun = self.statuses.iter().filter(|(_, status)| status.has_begun());
        let holders =
            |model| self.statuses.iter().filter(|(_, status)| status.model == model).count();
        begun.max_by_key(|(_, status)| (holders(status.model), status.step))?.1.model
    }

    /// Fails unless all databases are there and none holds a model.
    pub fn check_vacant(&self) -> Result<(), Error> {
        let begun = self.statuses.iter().filter(|(_, status)| status.has_begun());
        let holders: DatabaseSet = begun.map(|(database, _)| *database).collect();
        match holders.len() {
            0 if self.failures.is_empty() => Ok(()),
            0 => Err(Error::Absent { allowed: 0, failures: self.failures.clone() }),
            count if 2 * count < self.statuses.len() => Err(Error::PartlyOccupied(holders)),
            _ => Err(Error::Occupied),
        }
    }

    /// An epoch that is later than any that these databases have promised. One database's word raises
    /// it only so far, or a liar could use all epochs up and lock every later coordinator out.
    pub fn next_epoch(&self) -> Result<Epoch, Error> {
        let counts = || self.statuses.iter().map(|(_, status)| status.promised.count);
        let most = highest_beyond(1, counts()).unwrap_or(0).saturating_add(MOST_EPOCHS_ALONE);
        let count = counts().max().unwrap_or(0).min(most).saturating_add(1);
        Ok(Epoch { count, owner: Id::random(&mut Noise::new(NoiseSource::System)?) })
    }

    /// Counts the databases that hold no model, or another, as failed.
    pub fn keep_holders_of(&mut self, model: Id) {
        for (n, status) in self.statuses.extract_if(.., |(_, status)| status.model != Some(model)) {
            let refusal = if status.has_begun() { Refusal::OtherPlan } else { Refusal::Empty };
            self.failures.push((n, refusal.into()));
        }
    }
}

/// The commonest of the `values`, which is the greater one in a tie.
pub fn commonest<T: Ord + Clone>(values: impl Iterator<Item = T>) -> Option<T> {
    let mut sorted: Vec<T> = values.collect();
    sorted.sort_unstable();
    sorted.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map(|run| run[0].clone())
}
