//! All that a database can be asked.

use serde::{Deserialize, Serialize};

use super::call::Question;
use super::call::{Forwarded, SealedCall};
use super::control::{ChallengeWrites, Check, Commit, Epoch, Install, Propose, StageDense, Sum};
use super::control::{Claim, Open};
use super::dealing::{GiveKeys, TakeKeys};
use super::orders::Orders;
use super::signed::Signed;
use super::user::Extras;
use super::user::{Query, Read, Stage};
use crate::ids::ModelStep;
use crate::table_kind::TableKind;

/// The head of a request. Only the coordinator may send those from [`Request::Claim`] to
/// [`Request::Open`].
// Variants travel by position, so add new ones at the end.
#[derive(Clone, Serialize, Deserialize)]
pub enum Request {
    /// Asks how far the database has come.
    Status,
    /// Asks for the status with its evidence.
    FullStatus,
    /// Asks for the manifest.
    Describe,
    Read(Read),
    Query(Query),
    Stage(Stage),
    /// A query that the database also holds through the next commit.
    HoldQuery(Query),
    /// A read that has no body, since the database holds the visit's query. If it is to keep that for a
    /// write, the write is to this read's table.
    ReadHeld(Read),
    /// Has the database refuse every coordinator of an earlier epoch, and give its status.
    Claim(Epoch),
    Install(Install),
    Propose(Propose),
    Commit(Commit),
    /// Asks for the decision of a past step, for a database that missed it.
    Recall(ModelStep),
    /// Asks for the database's shard.
    Fetch(ModelStep),
    Check(Check),
    Challenge(ChallengeWrites),
    /// Asks for the public key by which other databases agree on a secret with this one.
    PublicKey,
    Sum(TableKind, Sum),
    StageDense(TableKind, StageDense),
    GiveKeys(GiveKeys),
    TakeKeys(TakeKeys),
    Vouch(ModelStep, Claim),
    Open(Open),
    /// A user's write in a guarded run.
    StageWith(Stage, Extras),
    /// A user's call to the gateway. No database takes this.
    Call(SealedCall),
    /// One database's part of such a call.
    Forwarded(Forwarded),
    /// Has the gateway put a question to this database.
    Pass(usize, Question),
    /// A device's write, whose body lacks the queries that the gateway has kept from its read.
    Kept(SealedCall),
    /// Fixes those of these teams of devices that are new.
    Teams(ModelStep, Vec<Vec<u32>>),
    /// Asks for the registrar's orders, if their count is above this.
    AskOrders(u64),
    /// Has it keep the registrar's orders, unless it has later ones.
    Orders(Signed<Orders>),
}
