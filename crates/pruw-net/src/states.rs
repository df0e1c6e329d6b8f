//! What the coordinator and workers tell each other about users' kept states. No state travels.

use std::collections::BTreeMap;

use crate::proto;
use crate::proto::user_writes::State;

const LONGEST_TEXT: usize = 600;

/// Which of its kept states each user of an assignment must begin with.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct StateCheck {
    /// The round of each user's last turn that landed with a state.
    pub last_turns: BTreeMap<usize, usize>,
    /// Any other user begins with its latest state of this round or before, if it has one.
    pub unchecked_until: usize,
    /// Whether a user who lacks that state begins with none, and is not refused.
    pub allows_fresh: bool,
}

impl StateCheck {
    /// The part that concerns these `users`. No worker hears of others' turns.
    pub(crate) fn of_users(&self, users: &[usize]) -> Self {
        let turn_of = |user: &usize| Some((*user, *self.last_turns.get(user)?));
        Self { last_turns: users.iter().filter_map(turn_of).collect(), ..*self }
    }

    pub(crate) fn to_proto(&self) -> proto::StateCheck {
        let turns = self.last_turns.iter();
        proto::StateCheck {
            last_turns: turns.map(|(&user, &round)| (user as u64, round as u64)).collect(),
            unchecked_until: self.unchecked_until as u64,
            allows_fresh: self.allows_fresh,
        }
    }

    pub(crate) fn from_proto(sent: &proto::StateCheck) -> Self {
        let turns = sent.last_turns.iter();
        Self {
            last_turns: turns.map(|(&user, &round)| (user as usize, round as usize)).collect(),
            unchecked_until: sent.unchecked_until as usize,
            allows_fresh: sent.allows_fresh,
        }
    }
}

/// What became of the state of a user who has trained.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StateUse {
    /// Its worker keeps no states.
    Unused,
    /// Its turn is on record, whether or not it kept anything. That is the user's secret.
    Recorded,
    /// The same, for a user who began without the state that it should have had.
    Fresh,
}

impl StateUse {
    pub(crate) fn to_proto(said: Option<Self>) -> State {
        match said {
            None => State::Unsaid,
            Some(Self::Unused) => State::Unused,
            Some(Self::Recorded) => State::Recorded,
            Some(Self::Fresh) => State::Fresh,
        }
    }

    pub(crate) fn from_proto(sent: State) -> Option<Self> {
        match sent {
            State::Unsaid => None,
            State::Unused => Some(Self::Unused),
            State::Recorded => Some(Self::Recorded),
            State::Fresh => Some(Self::Fresh),
        }
    }
}

/// A user who was left out for the sake of its kept state.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct StateProblem {
    /// The user.
    pub user: usize,
    /// Where its worker keeps states.
    pub folder: String,
    /// What is wrong.
    pub cause: String,
    /// Whether the folder does not fit the run. Otherwise it could only not be read or written.
    pub is_mismatch: bool,
}

impl StateProblem {
    pub(crate) fn to_proto(&self) -> proto::StateProblem {
        proto::StateProblem {
            user: self.user as u64,
            folder: self.folder.clone(),
            cause: self.cause.clone(),
            is_mismatch: self.is_mismatch,
        }
    }

    pub(crate) fn from_proto(sent: &proto::StateProblem) -> Self {
        Self {
            user: sent.user as usize,
            folder: printable(&sent.folder),
            cause: printable(&sent.cause),
            is_mismatch: sent.is_mismatch,
        }
    }
}

/// A worker's `text`, fit for a log: it is one short line.
pub(crate) fn printable(text: &str) -> String {
    text.chars().filter(|letter| !letter.is_control()).take(LONGEST_TEXT).collect()
}
