//! The coordinator's record of who has trained with a state, and when.
//!
//! Workers are told it for their users. A state folder that was lost, restored or given to another
//! worker then shows, and so does a state of a turn that never landed.

use std::collections::BTreeMap;

use pruw_protocol::{StateCheck, StateUse};
use serde::{Deserialize, Serialize};

/// Each user's last turn with a state.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Turns {
    /// The round of each user's last turn that landed with a state.
    last: BTreeMap<usize, usize>,
    /// Turns up to this round may have gone unrecorded.
    unchecked_until: usize,
    /// Whether workers have run users, so that a checkpoint's states may be out of date.
    pub had_workers: bool,
}

/// What one round adds to the record.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct NewTurns {
    pub(crate) recorded: Vec<usize>,
    by_workers: bool,
}

impl NewTurns {
    pub(crate) fn of(
        writers: &[usize],
        uses: &BTreeMap<usize, StateUse>,
        by_workers: bool,
    ) -> Self {
        let mut turns = Self { by_workers, ..Self::default() };
        for &user in writers {
            if uses.get(&user).is_some_and(|&used| used != StateUse::Unused) {
                turns.recorded.push(user);
            }
        }
        turns
    }
}

impl Turns {
    /// A record that begins after so many `rounds`.
    pub fn after(rounds: usize) -> Self {
        Self { unchecked_until: rounds, ..Self::default() }
    }

    /// Turns up to this round may have gone unrecorded.
    pub fn unchecked_until(&self) -> usize {
        self.unchecked_until
    }

    /// The users who must have a state.
    pub fn users(&self) -> impl Iterator<Item = usize> {
        self.last.keys().copied()
    }

    /// The states that these `users` must begin with.
    pub fn check_of(&self, users: &[usize], allows_fresh: bool) -> StateCheck {
        let turn_of = |user: &usize| Some((*user, *self.last.get(user)?));
        let last_turns = users.iter().filter_map(turn_of).collect();
        StateCheck { last_turns, unchecked_until: self.unchecked_until, allows_fresh }
    }

    pub(crate) fn add(&mut self, round: usize, new: &NewTurns) {
        self.had_workers |= new.by_workers;
        for &user in &new.recorded {
            self.last.insert(user, round);
        }
    }
}
