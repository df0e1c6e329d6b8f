//! What all databases said when they were asked for their status.

use std::collections::BTreeMap;

use pruw_field::{Noise, NoiseSource};
use pruw_plan::DatabaseSet;

use crate::error::Failures;
use crate::wire::control::Epoch;
use crate::wire::decision::Decision;
use crate::wire::reply::{FullStatus, Status};
use crate::{Error, Id, Refusal};

/// How far one database's word may raise the count of epochs above what a second one says.
const MOST_EPOCHS_ALONE: u64 = 1 << 16;

/// The most that an honest database must have said, if one of them may lie.
pub(super) fn second_highest<T: Ord>(values: impl Iterator<Item = T>) -> Option<T> {
    let mut sorted: Vec<T> = values.collect();
    sorted.sort_unstable();
    sorted.pop();
    sorted.pop()
}

/// Each database's status, or why there is none.
#[derive(Default)]
pub(crate) struct Attendance {
    pub(crate) statuses: Vec<(usize, Status)>,
    pub(crate) failures: Failures,
    /// A full attendance also has each database's last decision, and the keyrings that it has keys of.
    lasts: BTreeMap<usize, Decision>,
    keyrings: BTreeMap<usize, Vec<Id>>,
}

impl Attendance {
    pub(super) fn add_full_status(&mut self, database: usize, full_status: FullStatus) {
        self.statuses.push((database, full_status.status));
        self.keyrings.insert(database, full_status.keyrings);
        if let Some(last) = full_status.last {
            self.lasts.insert(database, last);
        }
    }

    pub(super) fn last_of(&self, database: usize) -> Option<&Decision> {
        self.lasts.get(&database)
    }

    /// The databases that gave their status, and lack their keys of this `keyring`.
    pub(super) fn without_keys_of(&self, keyring: Id) -> DatabaseSet {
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
    pub(super) fn databases(&self) -> usize {
        self.statuses.len() + self.failures.len()
    }

    /// How many databases are there, but hold another model or none.
    pub(super) fn without_the_model(&self) -> usize {
        self.failures.iter().filter(|(_, cause)| cause.lacks_model()).count()
    }

    /// How many databases must accept a decision, or answer a coordinator that takes over.
    ///
    /// Any two quorums share two databases, so that one of those is honest. Databases without the model
    /// have no vote, but a quorum is always a majority of all.
    pub(super) fn quorum(&self) -> usize {
        let all = self.databases();
        let voters = all - self.without_the_model();
        (voters + 2).div_ceil(2).max(all / 2 + 1)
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
    pub(super) fn check_vacant(&self) -> Result<(), Error> {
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
    pub(super) fn next_epoch(&self) -> Result<Epoch, Error> {
        let counts = || self.statuses.iter().map(|(_, status)| status.promised.count);
        let most = second_highest(counts()).unwrap_or(0).saturating_add(MOST_EPOCHS_ALONE);
        let count = counts().max().unwrap_or(0).min(most).saturating_add(1);
        Ok(Epoch { count, owner: Id::random(&mut Noise::new(NoiseSource::System)?) })
    }

    /// Counts the databases that hold no model, or another, as failed.
    pub(crate) fn keep_holders_of(&mut self, model: Id) {
        for (n, status) in self.statuses.extract_if(.., |(_, status)| status.model != Some(model)) {
            let refusal = if status.has_begun() { Refusal::OtherPlan } else { Refusal::Empty };
            self.failures.push((n, refusal.into()));
        }
    }
}
