//! One user's states on disk, and which of them it must begin a round with.

use pruw_protocol::StateCheck;
use serde::{Deserialize, Serialize};

/// What a user held after its turn in one round.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Version {
    pub(crate) round: usize,
    /// A user who has never kept anything still has its turns on record.
    pub(crate) state: Option<Vec<u8>>,
}

/// A state is written before its round commits, and the round may then be played again, or land without
/// this user. So the state that the turn began with stays too.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Versions {
    pub(crate) base: Option<Version>,
    pub(crate) latest: Version,
}

impl Versions {
    pub(crate) fn to_bytes(&self, user: usize) -> Vec<u8> {
        let mut bytes = postcard::to_allocvec(self).expect("bytes serialise");
        bytes.extend(checksum(user, &bytes));
        bytes
    }

    /// It is `None` if the `bytes` are damaged, or another user's.
    pub(crate) fn from_bytes(user: usize, bytes: &[u8]) -> Option<Self> {
        let (body, stored) = bytes.split_last_chunk()?;
        if *stored != checksum(user, body) {
            return None;
        }
        postcard::from_bytes(body).ok()
    }

    fn newest_first(&self) -> impl Iterator<Item = &Version> {
        std::iter::once(&self.latest).chain(&self.base)
    }
}

fn checksum(user: usize, body: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&(user as u64).to_le_bytes());
    hasher.update(body);
    hasher.finalize().to_le_bytes()
}

/// Why a folder lacks the state that a user must begin with. Each message follows "user 3".
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Mismatch {
    #[error("last trained in round {0}, but has no state there")]
    Missing(usize),
    #[error("last trained in round {round}, but its state there is of round {found}")]
    OtherRound { round: usize, found: usize },
    #[error(
        "has a state of round {found}, but none from which the run could go on after round {round}"
    )]
    TooLate { round: usize, found: usize },
    #[error("has its state in a damaged file: {0}")]
    DamagedFile(String),
}

/// Which version a user must begin with.
#[derive(Clone, Copy)]
pub(crate) enum Expected {
    /// Its last turn that landed was in this round.
    Exactly(usize),
    /// None of its turns has landed since this round, and nobody knows of those before.
    UpTo(usize),
}

impl Expected {
    pub(crate) fn of(user: usize, check: &StateCheck) -> Self {
        match check.last_turns.get(&user) {
            Some(&round) => Self::Exactly(round),
            None => Self::UpTo(check.unchecked_until),
        }
    }

    pub(crate) fn round(self) -> usize {
        match self {
            Self::Exactly(round) | Self::UpTo(round) => round,
        }
    }

    /// The right one of the versions that were `found`.
    pub(crate) fn pick(self, found: Option<&Versions>) -> Result<Option<Version>, Mismatch> {
        match (self, found) {
            (Self::UpTo(_), None) => Ok(None),
            (Self::Exactly(round), None) => Err(Mismatch::Missing(round)),
            (Self::Exactly(round), Some(found)) => {
                match found.newest_first().find(|version| version.round == round) {
                    Some(version) => Ok(Some(version.clone())),
                    None => Err(Mismatch::OtherRound { round, found: found.latest.round }),
                }
            }
            (Self::UpTo(round), Some(found)) => {
                let version = found.newest_first().find(|version| version.round <= round);
                // A lone later version is of a first turn that did not land.
                if version.is_none() && found.base.is_some() {
                    return Err(Mismatch::TooLate { round, found: found.latest.round });
                }
                Ok(version.cloned())
            }
        }
    }
}
