//! The databases that one of a user's operations goes without.

use pruw_plan::DatabaseSet;
use pruw_protocol::wire::Hash;
use pruw_protocol::{Error, Failure, Failures, TableSpec, Turn, set_of};
use pruw_protocol::{Refusal, commonest};

pub(crate) struct Absences {
    allowed: usize,
    failures: Failures,
}

impl Absences {
    pub(crate) fn new(spec: &TableSpec, turn: Turn) -> Result<Self, Error> {
        let known = |n| (n, Failure::Unreachable("it missed the attendance check".into()));
        let failures = turn.absent.iter().map(known).collect();
        let absences = Self { allowed: spec.layout.dropouts, failures };
        absences.check().map(|_| absences)
    }

    pub(crate) fn add(&mut self, database: usize, cause: Failure) {
        self.failures.push((database, cause));
    }

    /// Adds the databases whose last decision is not that of most, whatever was read from them.
    pub(crate) fn compare_histories(&mut self, histories: &[(usize, Hash)]) {
        let usual = commonest(histories.iter().map(|(_, history)| history));
        for (database, _) in histories.iter().filter(|(_, history)| Some(history) != usual) {
            self.add(*database, Refusal::OtherHistory.into());
        }
    }

    pub(crate) fn set(&self) -> DatabaseSet {
        set_of(&self.failures)
    }

    pub(crate) fn check(&self) -> Result<DatabaseSet, Error> {
        if self.failures.len() > self.allowed {
            return Err(Error::Absent { allowed: self.allowed, failures: self.failures.clone() });
        }
        Ok(self.set())
    }
}
