//! What travels between the parties: frames, the users' requests, the coordinator's, and replies.

pub(crate) mod call;
pub(crate) mod control;
pub(crate) mod dealing;
pub(crate) mod decision;
pub(crate) mod denial;
pub(crate) mod failure;
pub(crate) mod frame;
pub(crate) mod orders;
pub(crate) mod refusal;
pub(crate) mod reply;
pub(crate) mod request;
pub(crate) mod signed;
pub(crate) mod symbols;
pub(crate) mod user;

pub use crate::ids::ModelStep;
pub use control::{
    ChallengeWrites, Check, Commit, Epoch, Install, Opening, Propose, StageDense, Sum,
};
pub use dealing::{GiveKeys, GivenKeys, Parcel, PublicKey, TakeKeys, keyring_id};
pub use decision::{Cipher, Decision, VeilOrder};
pub use reply::{Facts, FullStatus, Reply, Status, Witness};
pub use request::Request;
pub use user::{MAX_PER_VISIT, Query, Read, Stage};

pub use crate::hash::{Hash, hash_of, hash_of_symbols, id_of};
pub use crate::table_kind::TableKind;
pub use call::{Action, Call, Envelope, Envelopes, Forwarded, Gathered, Question, SealedCall};
pub use control::{Claim, Open, SeededDense, Subject};
pub use decision::Proof;
pub use user::Extras;
