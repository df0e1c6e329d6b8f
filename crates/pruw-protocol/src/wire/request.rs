//! Any request, and the number under which it travels.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::control::{
    ChallengeWrites, Check, Commit, ControlRequest, Epoch, Install, Propose, StageDense, Sum,
};
use super::dealing::{GiveKeys, TakeKeys};
use super::ids::ModelStep;
use super::shelf::Shelf;
use super::user::{Query, Read, Stage, UserRequest};
use crate::compat::stage::ShortStage;

#[derive(Clone)]
pub(crate) enum Request {
    /// Anyone may ask how far the database has come.
    Status,
    /// Anyone may ask for the status with its evidence.
    Standing,
    /// Anyone may ask for the manifest.
    Describe,
    User(UserRequest),
    Control(ControlRequest),
}

/// Every request in one list. Variants travel by position, so add new ones at the end.
#[derive(Serialize, Deserialize)]
enum Numbered {
    Status,
    Describe,
    Read(Read),
    Query(Query),
    ShortStage(ShortStage),
    Claim(Epoch),
    Install(Install),
    Propose(Propose),
    Commit(Commit),
    Recall(ModelStep),
    Fetch(ModelStep),
    Check(Check),
    Stage(Stage),
    Challenge(ChallengeWrites),
    PublicKey,
    UnboundSum(Sum),
    StageDense(StageDense),
    Standing,
    Sum(Sum),
    GiveKeys(GiveKeys),
    TakeKeys(TakeKeys),
    HoldQuery(Query),
    ReadHeld(Read),
    SumScratch(Sum),
    StageScratch(StageDense),
}

impl Serialize for Request {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Status => Numbered::Status.serialize(serializer),
            Self::Standing => Numbered::Standing.serialize(serializer),
            Self::Describe => Numbered::Describe.serialize(serializer),
            Self::User(request) => request.serialize(serializer),
            Self::Control(request) => request.serialize(serializer),
        }
    }
}

impl Serialize for UserRequest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let numbered = match self.clone() {
            Self::Read(read) => Numbered::Read(read),
            Self::Query(query) => Numbered::Query(query),
            Self::HoldQuery(query) => Numbered::HoldQuery(query),
            Self::ReadHeld(read) => Numbered::ReadHeld(read),
            Self::Stage(stage) => match ShortStage::of(&stage) {
                Some(short) => Numbered::ShortStage(short),
                None => Numbered::Stage(stage),
            },
        };
        numbered.serialize(serializer)
    }
}

impl Serialize for ControlRequest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let numbered = match self.clone() {
            Self::Claim(epoch) => Numbered::Claim(epoch),
            Self::Install(install) => Numbered::Install(install),
            Self::Propose(propose) => Numbered::Propose(propose),
            Self::Commit(commit) => Numbered::Commit(commit),
            Self::Recall(at) => Numbered::Recall(at),
            Self::Fetch(at) => Numbered::Fetch(at),
            Self::Check(check) => Numbered::Check(check),
            Self::Challenge(challenge) => Numbered::Challenge(challenge),
            Self::PublicKey => Numbered::PublicKey,
            Self::UnboundSum(sum) => Numbered::UnboundSum(sum),
            Self::GiveKeys(give) => Numbered::GiveKeys(give),
            Self::TakeKeys(take) => Numbered::TakeKeys(take),
            Self::Sum(Shelf::Lasting, sum) => Numbered::Sum(sum),
            Self::Sum(Shelf::Scratch, sum) => Numbered::SumScratch(sum),
            Self::StageDense(Shelf::Lasting, dense) => Numbered::StageDense(dense),
            Self::StageDense(Shelf::Scratch, dense) => Numbered::StageScratch(dense),
        };
        numbered.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Request {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(match Numbered::deserialize(deserializer)? {
            Numbered::Status => Self::Status,
            Numbered::Describe => Self::Describe,
            Numbered::Read(read) => Self::User(UserRequest::Read(read)),
            Numbered::Query(query) => Self::User(UserRequest::Query(query)),
            Numbered::Stage(stage) => Self::User(UserRequest::Stage(stage)),
            Numbered::ShortStage(short) => Self::User(UserRequest::Stage(short.into())),
            Numbered::Claim(epoch) => Self::Control(ControlRequest::Claim(epoch)),
            Numbered::Install(install) => Self::Control(ControlRequest::Install(install)),
            Numbered::Propose(propose) => Self::Control(ControlRequest::Propose(propose)),
            Numbered::Commit(commit) => Self::Control(ControlRequest::Commit(commit)),
            Numbered::Recall(at) => Self::Control(ControlRequest::Recall(at)),
            Numbered::Fetch(at) => Self::Control(ControlRequest::Fetch(at)),
            Numbered::Check(check) => Self::Control(ControlRequest::Check(check)),
            Numbered::Challenge(challenge) => Self::Control(ControlRequest::Challenge(challenge)),
            Numbered::Standing => Self::Standing,
            Numbered::PublicKey => Self::Control(ControlRequest::PublicKey),
            Numbered::UnboundSum(sum) => Self::Control(ControlRequest::UnboundSum(sum)),
            Numbered::GiveKeys(give) => Self::Control(ControlRequest::GiveKeys(give)),
            Numbered::TakeKeys(take) => Self::Control(ControlRequest::TakeKeys(take)),
            Numbered::Sum(sum) => Self::Control(ControlRequest::Sum(Shelf::Lasting, sum)),
            Numbered::SumScratch(sum) => Self::Control(ControlRequest::Sum(Shelf::Scratch, sum)),
            Numbered::StageDense(dense) => {
                Self::Control(ControlRequest::StageDense(Shelf::Lasting, dense))
            }
            Numbered::StageScratch(dense) => {
                Self::Control(ControlRequest::StageDense(Shelf::Scratch, dense))
            }
            Numbered::HoldQuery(query) => Self::User(UserRequest::HoldQuery(query)),
            Numbered::ReadHeld(read) => Self::User(UserRequest::ReadHeld(read)),
        })
    }
}
