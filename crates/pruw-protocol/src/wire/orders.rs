//! The registrar's list of revoked devices.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::signed::Statement;

/// A team goes on without an excused member only while so many remain.
pub const LEAST_REMAINING: usize = 3;

/// All that the registrar has ordered so far.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Orders {
    /// Each new list has a higher count, so that nobody can bring back an earlier one.
    pub count: u64,
    /// The credentials of each of these numbers are void, up to this serial.
    pub revoked: BTreeMap<u32, u64>,
    /// These numbers are gone for good, and their teams go on without them.
    pub excused: BTreeSet<u32>,
}

impl Statement for Orders {
    const PURPOSE: &str = "pruw orders";
}

impl Orders {
    /// Those of a `team` who must all write, or `None` if too few remain.
    pub fn remaining(&self, team: &[u32]) -> Option<Vec<u32>> {
        let mut members = team.to_vec();
        members.retain(|member| !self.excused.contains(member));
        (members.len() >= LEAST_REMAINING.min(team.len())).then_some(members)
    }
}
