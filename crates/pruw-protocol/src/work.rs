//! What the coordinator asks of users and what they give back. No field here can name a submodel,
//! and no user's state travels.

use std::collections::BTreeMap;

use pruw_plan::DatabaseSet;
use serde::{Deserialize, Serialize};

use crate::{Receipt, Traffic, Turn};

/// What users do in one step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    /// Add its sample count to the private tally.
    Tally,
    /// Read, train and write.
    Train,
    /// After a round, add to the private totals how the model does on its held-out data.
    Evaluation,
    /// After a round, add the loss of its training to the private totals.
    TrainingLoss,
}

/// One phase of one round, for some users.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Assignment {
    /// The phase.
    pub phase: Phase,
    /// The round, from 1.
    pub round: usize,
    /// The state to read from and write to.
    pub turn: Turn,
    /// The users.
    pub users: Vec<usize>,
    /// Whether the coordinator would play the round again for users whose worker was lost after
    /// their tally. Workers are not told.
    pub may_be_replayed: bool,
    /// Which states the users must begin with, if the coordinator keeps a record of that.
    pub states: Option<StateCheck>,
    /// Whether these users leave after they have read, as a simulated device does that goes offline.
    pub leaves_early: bool,
}

impl Assignment {
    /// An assignment.
    pub fn new(phase: Phase, round: usize, turn: Turn, users: Vec<usize>) -> Self {
        Self {
            phase,
            round,
            turn,
            users,
            may_be_replayed: false,
            states: None,
            leaves_early: false,
        }
    }
}

/// The outcome of an [`Assignment`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Work {
    /// Each user that finished, with the receipts of all its writes.
    pub writes: Vec<(usize, Vec<Receipt>)>,
    /// What these users sent and received.
    pub traffic: Traffic,
    /// The part of that traffic of each of the model's tables.
    pub table_traffic: Vec<Traffic>,
    /// The databases whose wrong answers these users say that they corrected.
    pub liars: DatabaseSet,
    /// Why workers gave users back, as they told the dispatcher.
    pub failures: Vec<String>,
    /// Whether the round must be played again from its tally: another worker offers to run users
    /// whose own was lost, but only the data that tallied a user may train it.
    pub needs_replay: bool,
    /// The users whom no worker has taken, although the run expects them. Only the coordinator sets this.
    #[serde(skip)]
    pub missing_users: Vec<usize>,
    /// What became of the state of each user that finished.
    pub state_uses: BTreeMap<usize, StateUse>,
    /// The certificate that each user ran under. The dispatcher fills this in, whatever a worker says.
    pub authors: BTreeMap<usize, crate::Id>,
    /// The users who were left out for the sake of their states.
    pub state_problems: Vec<StateProblem>,
}

impl Work {
    /// Adds the bytes of `other` work.
    pub fn add_traffic(&mut self, other: &Self) {
        self.traffic += other.traffic;
        let tables = self.table_traffic.len().max(other.table_traffic.len());
        self.table_traffic.resize(tables, Traffic::default());
        for (sum, &more) in self.table_traffic.iter_mut().zip(&other.table_traffic) {
            *sum += more;
        }
    }
}

/// Which of its kept states each user of an assignment must begin with.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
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
    pub fn of_users(&self, users: &[usize]) -> Self {
        let turn_of = |user: &usize| Some((*user, *self.last_turns.get(user)?));
        Self { last_turns: users.iter().filter_map(turn_of).collect(), ..*self }
    }
}

/// What became of the state of a user who has trained.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum StateUse {
    /// Its worker keeps no states.
    Unused,
    /// Its turn is on record, whether or not it kept anything. That is the user's secret.
    Recorded,
    /// Its turn is on record only for its memory of the rows that it wrote.
    Remembered,
    /// The same, for a user who began without the state that it should have had.
    Fresh,
}

/// A user who was left out for the sake of its kept state.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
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
