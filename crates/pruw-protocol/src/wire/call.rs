//! What travels from a user to the gateway, on to each database, and back.
//!
//! A call's body has its hidden query, its hidden change section by section, and its hidden bits, as far as it
//! has those. Each database gets the parts that it needs.

use pruw_plan::DatabaseSet;
use serde::{Deserialize, Serialize};

use super::failure::Failure;
use crate::hash::Hash;
use crate::ids::{Id, ModelStep};

/// One read or write of one visit. Every database's MAC covers all of it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Call {
    pub at: ModelStep,
    pub table: u8,
    pub visit: Id,
    pub absent: DatabaseSet,
    /// The number of the visit's queries.
    #[serde(with = "postcard::fixint::le")]
    pub count: u16,
    /// The name of the seeds of the user's turn.
    pub seeds: Id,
    /// The table that the query in the body was made for. Without one, the databases hold the query.
    pub query_of: Option<u8>,
    pub action: Action,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Action {
    Read {
        /// Whether databases keep the query for the visit's write.
        keep: bool,
        /// Whether the user gets every padded answer, since their decoding has failed its check.
        in_full: bool,
    },
    Write {
        /// Whether databases hold the query through the next commit.
        holds_query: bool,
        verifies: bool,
        has_bits: bool,
        /// Where the model has rules, this stands for the settings that the user was given.
        terms: Option<Id>,
    },
}

/// A user's request to the gateway.
#[derive(Clone, Serialize, Deserialize)]
pub struct SealedCall {
    pub call: Call,
    /// Only a turn's first call needs these, unless a database has forgotten its seeds.
    pub envelopes: Option<Envelopes>,
    /// There is one for each database that the call goes to.
    pub macs: Vec<Id>,
}

/// The seeds of one turn, sealed for each database that holds anything of the model.
#[derive(Clone, Serialize, Deserialize)]
pub struct Envelopes {
    #[serde(with = "postcard::fixint::le")]
    pub user: u32,
    pub sealed: Vec<Vec<u8>>,
    /// It is of the hashes of all that is sealed.
    pub signature: Vec<u8>,
}

/// The gateway's request to one database.
#[derive(Clone, Serialize, Deserialize)]
pub struct Forwarded {
    pub call: Call,
    pub envelope: Option<Envelope>,
    pub mac: Id,
}

/// One database's part of the [`Envelopes`].
#[derive(Clone, Serialize, Deserialize)]
pub struct Envelope {
    #[serde(with = "postcard::fixint::le")]
    pub user: u32,
    /// The gateway knows this from the user's connection.
    pub credential: Vec<u8>,
    pub sealed: Vec<u8>,
    /// The hashes of what is sealed for each database.
    pub hashes: Vec<Hash>,
    pub signature: Vec<u8>,
}

/// The gateway's reply to a call. The body is the padded rows, or for a read in full the padded answers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gathered {
    /// What each database that the call went to has for the user, or why there is nothing.
    pub reports: Vec<Result<Vec<u8>, Failure>>,
    /// The bytes that the gateway says it has exchanged with the databases. A batch's first call has all.
    #[serde(with = "postcard::fixint::le")]
    pub behind: u64,
}

/// What a gateway asks a database for anyone. A user believes the reply only as far as its calls confirm it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Question {
    Status,
    Describe,
}
