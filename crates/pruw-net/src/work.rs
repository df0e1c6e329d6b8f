//! What the coordinator asks of workers and what they give back, with their gRPC forms.

use std::collections::BTreeMap;

use pruw_plan::DatabaseSet;
use pruw_protocol::{Id, Receipt, Traffic, Turn};
use tonic::Status;

use crate::{StateCheck, StateProblem, StateUse, proto};

/// The two things that a user does in a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Add its sample count to the private tally.
    Tally,
    /// Read, train and write.
    Train,
}

/// What users add to the private totals, in a step after a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Totals {
    /// How the model does on their held-out data.
    Evaluation,
    /// The loss of their training in that round.
    TrainingLoss,
}

/// One phase of one round, for some users.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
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
    /// With this, a [`Phase::Tally`] is of these totals, and not of users' weights.
    pub totals: Option<Totals>,
}

impl Assignment {
    /// An assignment.
    pub fn new(phase: Phase, round: usize, turn: Turn, users: Vec<usize>) -> Self {
        Self { phase, round, turn, users, may_be_replayed: false, states: None, totals: None }
    }

    pub(crate) fn to_proto(&self, lease: u64) -> proto::Assignment {
        let phase = match (self.totals, self.phase) {
            (Some(Totals::Evaluation), _) => proto::assignment::Phase::Evaluation,
            (Some(Totals::TrainingLoss), _) => proto::assignment::Phase::TrainingLoss,
            (None, Phase::Tally) => proto::assignment::Phase::Tally,
            (None, Phase::Train) => proto::assignment::Phase::Train,
        };
        proto::Assignment {
            lease,
            phase: phase.into(),
            round: self.round as u64,
            step: self.turn.step,
            verifies: self.turn.verifies,
            absent: <[u8; 16]>::from(self.turn.absent).into(),
            users: self.users.iter().map(|&user| user as u64).collect(),
            states: self.states.as_ref().map(StateCheck::to_proto),
            ..Default::default()
        }
    }

    pub(crate) fn from_proto(sent: &proto::Assignment) -> Result<Self, Status> {
        let (phase, totals) = match sent.phase.try_into() {
            Ok(proto::assignment::Phase::Tally) => (Phase::Tally, None),
            Ok(proto::assignment::Phase::Train) => (Phase::Train, None),
            Ok(proto::assignment::Phase::Evaluation) => (Phase::Tally, Some(Totals::Evaluation)),
            Ok(proto::assignment::Phase::TrainingLoss) => {
                (Phase::Tally, Some(Totals::TrainingLoss))
            }
            Err(_) => return Err(Status::unimplemented("this release does not know the phase")),
        };
        let mut turn = Turn::new(sent.step, sixteen::<DatabaseSet>(&sent.absent)?);
        turn.verifies = sent.verifies;
        let users = sent.users.iter().map(|&user| user as usize).collect();
        let mut assignment = Self::new(phase, sent.round as usize, turn, users);
        assignment.totals = totals;
        assignment.states = sent.states.as_ref().map(StateCheck::from_proto);
        Ok(assignment)
    }
}

/// The outcome of an [`Assignment`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// Each user that finished, with the receipts of all its writes.
    pub writes: Vec<(usize, Vec<Receipt>)>,
    /// What these users sent and received.
    pub traffic: Traffic,
    /// The part of that traffic of each of the model's tables, from the workers that report it.
    pub table_traffic: Vec<Traffic>,
    /// The databases whose wrong answers these users say that they corrected.
    pub liars: DatabaseSet,
    /// Why workers gave users back, as they told the dispatcher.
    pub failures: Vec<String>,
    /// Whether the round must be played again from its tally: another worker offers to run users
    /// whose own was lost, but only the data that tallied a user may train it.
    pub needs_replay: bool,
    /// What became of the state of each user that finished, as far as its worker says.
    pub state_uses: BTreeMap<usize, StateUse>,
    /// The users who were left out for the sake of their states.
    pub state_problems: Vec<StateProblem>,
}

impl Work {
    pub(crate) fn add_traffic(&mut self, other: &Self) {
        self.traffic += other.traffic;
        let tables = self.table_traffic.len().max(other.table_traffic.len());
        self.table_traffic.resize(tables, Traffic::default());
        for (sum, &more) in self.table_traffic.iter_mut().zip(&other.table_traffic) {
            *sum += more;
        }
    }

    pub(crate) fn to_proto(&self, lease: u64) -> proto::Report {
        let receipt = |receipt: &Receipt| proto::Receipt {
            write: <[u8; 16]>::from(receipt.write).into(),
            holders: <[u8; 16]>::from(receipt.holders).into(),
        };
        let user = |(user, receipts): &(usize, Vec<Receipt>)| proto::UserWrites {
            user: *user as u64,
            receipts: receipts.iter().map(receipt).collect(),
            state: StateUse::to_proto(self.state_uses.get(user).copied()).into(),
        };
        proto::Report {
            lease,
            users: self.writes.iter().map(user).collect(),
            traffic: Some(traffic_to_proto(&self.traffic)),
            table_traffic: self.table_traffic.iter().map(traffic_to_proto).collect(),
            state_problems: self.state_problems.iter().map(StateProblem::to_proto).collect(),
            failure: None,
            liars: <[u8; 16]>::from(self.liars).into(),
        }
    }

    pub(crate) fn from_proto(report: &proto::Report) -> Result<Self, Status> {
        let mut work = Self::default();
        for user in &report.users {
            let receipt = |r: &proto::Receipt| {
                Ok(Receipt::new(sixteen::<Id>(&r.write)?, sixteen(&r.holders)?))
            };
            let receipts = user.receipts.iter().map(receipt).collect::<Result<_, Status>>()?;
            work.writes.push((user.user as usize, receipts));
            if let Some(state_use) = StateUse::from_proto(user.state()) {
                work.state_uses.insert(user.user as usize, state_use);
            }
        }
        work.state_problems = report.state_problems.iter().map(StateProblem::from_proto).collect();
        work.liars = sixteen(&report.liars).unwrap_or_default();
        work.traffic = traffic_from_proto(&report.traffic.unwrap_or_default());
        work.table_traffic = report.table_traffic.iter().map(traffic_from_proto).collect();
        Ok(work)
    }
}

fn traffic_to_proto(traffic: &Traffic) -> proto::Traffic {
    proto::Traffic {
        download: traffic.download,
        upload: traffic.upload,
        query: traffic.query,
        overhead: traffic.overhead,
        visits: traffic.visits,
        parameters_read: traffic.parameters_read,
        parameters_written: traffic.parameters_written,
    }
}

fn traffic_from_proto(sent: &proto::Traffic) -> Traffic {
    let mut traffic = Traffic::default();
    traffic.download = sent.download;
    traffic.upload = sent.upload;
    traffic.query = sent.query;
    traffic.overhead = sent.overhead;
    traffic.visits = sent.visits;
    traffic.parameters_read = sent.parameters_read;
    traffic.parameters_written = sent.parameters_written;
    traffic
}

fn sixteen<T: From<[u8; 16]>>(bytes: &[u8]) -> Result<T, Status> {
    <[u8; 16]>::try_from(bytes)
        .map(T::from)
        .map_err(|_| Status::invalid_argument("an id must have 16 bytes"))
}
