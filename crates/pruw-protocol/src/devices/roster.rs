//! The teams of devices. Each device joins one, once.

use std::collections::{BTreeSet, HashMap};

use serde::{Deserialize, Serialize};

/// The teams that have been fixed. A device that was in two would show in the difference of their sums.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "Vec<Vec<u32>>", into = "Vec<Vec<u32>>")]
pub struct Roster {
    teams: Vec<Vec<u32>>,
    team_of: HashMap<u32, usize>,
}

impl Roster {
    /// The place of a `device`'s team, unless it is a newcomer.
    pub fn team_of(&self, device: u32) -> Option<usize> {
        self.team_of.get(&device).copied()
    }

    /// Every team's members, in the order in which the teams were fixed.
    pub fn teams(&self) -> &[Vec<u32>] {
        &self.teams
    }

    /// Those of the `teams` that it lacks. It fails with a device that would be in two.
    pub fn new_among(&self, teams: &[Vec<u32>]) -> Result<Vec<Vec<u32>>, u32> {
        let mut new = Vec::new();
        let mut named = BTreeSet::new();
        for team in teams {
            for &device in team {
                if !named.insert(device)
                    || self.team_of(device).is_some_and(|own| self.teams[own] != *team)
                {
                    return Err(device);
                }
            }
            if team.first().is_some_and(|&first| self.team_of(first).is_none()) {
                new.push(team.clone());
            }
        }
        Ok(new)
    }

    /// Fixes `teams`, all of whose members must be newcomers.
    pub fn extend(&mut self, teams: Vec<Vec<u32>>) {
        for team in teams {
            self.team_of.extend(team.iter().map(|&device| (device, self.teams.len())));
            self.teams.push(team);
        }
    }
}

impl From<Vec<Vec<u32>>> for Roster {
    fn from(teams: Vec<Vec<u32>>) -> Self {
        let mut roster = Self::default();
        roster.extend(teams);
        roster
    }
}

impl From<Roster> for Vec<Vec<u32>> {
    fn from(roster: Roster) -> Self {
        roster.teams
    }
}
