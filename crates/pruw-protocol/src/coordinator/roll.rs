//! What all databases said when they were asked for their status.

use pruw_field::{Noise, NoiseSource};
use pruw_plan::DatabaseSet;

use crate::error::Failures;
use crate::wire::control::{Decision, Epoch};
use crate::wire::reply::Status;
use crate::{Error, Id, Refusal};

/// Each database's status, or why there is none.
pub(crate) struct Roll {
    pub(crate) statuses: Vec<(usize, Status)>,
    pub(crate) failures: Failures,
}

/// Where the databases are that have come furthest.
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

    /// An epoch that is later than any that these databases have promised.
    pub(super) fn next_epoch(&self) -> Result<Epoch, Error> {
        let counts = self.statuses.iter().map(|(_, status)| status.promised.count);
        let owner = Id::random(&mut Noise::new(NoiseSource::System)?);
        Ok(Epoch { count: counts.max().unwrap_or(0).saturating_add(1), owner })
    }

    /// Counts the databases that hold no model, or another, as failed.
    pub(crate) fn keep_holders_of(&mut self, model: Id) {
        for (n, status) in self.statuses.extract_if(.., |(_, status)| status.model != Some(model)) {
            let refusal = if status.has_begun() { Refusal::OtherPlan } else { Refusal::Empty };
            self.failures.push((n, refusal.into()));
        }
    }
}
