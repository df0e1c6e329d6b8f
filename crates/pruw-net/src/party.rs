//! The parties of a cluster.

use std::fmt;
use std::str::FromStr;

/// One holder of a certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Party {
    /// Sets up and commits.
    Coordinator,
    /// Holds one shard, and has no rights at other databases.
    Database(usize),
    /// Reads and stages.
    User(usize),
    /// The gateway, where it runs by itself.
    Gateway,
    /// It says who may be a device.
    Registrar,
}

impl Party {
    /// Whether others call it, at an address of its own.
    pub(crate) fn listens(self) -> bool {
        !matches!(self, Self::User(_) | Self::Registrar)
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Coordinator => write!(f, "coordinator"),
            Self::Gateway => write!(f, "gateway"),
            Self::Registrar => write!(f, "registrar"),
            Self::Database(index) => write!(f, "database-{index}"),
            Self::User(index) => write!(f, "user-{index}"),
        }
    }
}

/// A text that names no party.
#[derive(Debug, thiserror::Error)]
#[error("`{0}` is not a party such as coordinator, gateway, registrar, database-3 or user-0")]
pub struct NotAParty(String);

impl FromStr for Party {
    type Err = NotAParty;

    fn from_str(text: &str) -> Result<Self, NotAParty> {
        let lower = text.trim().to_lowercase();
        match lower.split_once('-').map(|(kind, number)| (kind, number.parse())) {
            None if lower == "coordinator" => Ok(Self::Coordinator),
            None if lower == "gateway" => Ok(Self::Gateway),
            None if lower == "registrar" => Ok(Self::Registrar),
            Some(("database", Ok(index))) => Ok(Self::Database(index)),
            Some(("user", Ok(index))) => Ok(Self::User(index)),
            _ => Err(NotAParty(text.into())),
        }
    }
}
