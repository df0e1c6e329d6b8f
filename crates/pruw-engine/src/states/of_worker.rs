//! A worker's care for its users' states in one assignment.  The coordinator is told of each problem, and stops.

use std::collections::BTreeMap;

use pruw_files::Fault;
use pruw_model::{State, own_part};
use pruw_protocol::{Assignment, Phase, StateCheck, StateProblem, StateUse, Work};

use super::check::{Lack, Recalled, recall};
use super::folder::{NewTurn, StateFolder};
use super::versions::{Version, Versions};

/// What a user begins its turn with.
struct Beginning {
    base: Option<Version>,
    latest_round: usize,
    is_fresh: bool,
}

pub(crate) struct WorkerStates<'a> {
    folder: &'a StateFolder,
    round: usize,
    phase: Phase,
    allows_fresh: bool,
    beginnings: BTreeMap<usize, Beginning>,
    problems: Vec<StateProblem>,
}

impl<'a> WorkerStates<'a> {
    /// Reads the states for an `assignment`. It does so for a tally too, since a user who is counted
    /// there and then cannot train would dilute the others' changes.
    pub(crate) fn recall(folder: &'a StateFolder, assignment: &Assignment) -> Self {
        let check = assignment.states.clone().unwrap_or(StateCheck {
            unchecked_until: assignment.round.saturating_sub(1),
            ..StateCheck::default()
        });
        let mut states = Self {
            folder,
            round: assignment.round,
            phase: assignment.phase,
            allows_fresh: check.allows_fresh,
            beginnings: BTreeMap::new(),
            problems: Vec::new(),
        };
        for Recalled { user, latest_round, outcome } in recall(folder, &assignment.users, &check) {
            let beginning = match outcome {
                Ok(base) => Beginning { base, latest_round, is_fresh: false },
                Err(lack) if check.allows_fresh && lack.is_for_good() => {
                    Beginning { base: None, latest_round, is_fresh: true }
                }
                Err(lack) => {
                    states.problems.push(lack.problem(user, folder));
                    continue;
                }
            };
            states.beginnings.insert(user, beginning);
        }
        states
    }

    pub(crate) fn can_train(&self, user: usize) -> bool {
        self.beginnings.contains_key(&user)
    }

    pub(crate) fn state_of(&self, user: usize) -> Option<State> {
        Some(self.beginnings.get(&user)?.base.as_ref()?.state.as_deref()?.into())
    }

    /// Puts the turns of the `work` on record with what users have `kept`, and says so in it. Users
    /// whose states cannot be stored are taken out of it.
    pub(crate) fn finish(mut self, kept: &[(usize, State)], work: &mut Work) {
        let users: Vec<usize> = work.writes.iter().map(|(user, _)| *user).collect();
        let has_fresh = self.beginnings.values().any(|beginning| beginning.is_fresh);
        let keeps_states = !kept.is_empty() || has_fresh || self.folder.is_in_use();
        if self.phase == Phase::Train
            && keeps_states
            && let Err(fault) = self.record(&users, kept)
        {
            let lack = Lack::Fault(fault);
            self.problems.extend(users.iter().map(|&user| lack.problem(user, self.folder)));
            work.writes.clear();
        }
        let has_only_memories =
            !kept.is_empty() && kept.iter().all(|(_, state)| own_part(state).is_none());
        for user in users {
            let state_use = match self.beginnings[&user] {
                _ if !keeps_states => StateUse::Unused,
                Beginning { is_fresh: true, .. } => StateUse::Fresh,
                _ if has_only_memories => StateUse::Remembered,
                Beginning { is_fresh: false, .. } => StateUse::Recorded,
            };
            work.state_uses.insert(user, state_use);
        }
        work.state_problems = self.problems;
    }

    /// Every user gets a new version, or the coordinator could tell who has kept nothing.
    fn record(&self, users: &[usize], kept: &[(usize, State)]) -> Result<(), Fault> {
        let kept: BTreeMap<usize, &State> =
            kept.iter().map(|(user, state)| (*user, state)).collect();
        let turn_of = |&user: &usize| {
            let Beginning { base, latest_round, .. } = &self.beginnings[&user];
            let state = match kept.get(&user) {
                Some(state) => Some(state.to_vec()),
                None => base.as_ref().and_then(|base| base.state.clone()),
            };
            let latest = Version { round: self.round, state };
            let versions = Versions { base: base.clone(), latest };
            NewTurn { user, versions, outdates: self.round.max(*latest_round) }
        };
        let keep = || self.folder.keep(users.iter().map(turn_of).collect());
        match keep() {
            Err(Fault::Damaged(_)) if self.allows_fresh => {
                self.folder.set_aside()?;
                keep()
            }
            outcome => outcome,
        }
    }
}
