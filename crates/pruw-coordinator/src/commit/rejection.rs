//! Why a user's writes are left out of a step.

use pruw_protocol::Id;

/// A user whose writes must all be left out of the commit.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rejection {
    /// Its place among the users that were screened.
    pub place: usize,
    /// What is wrong.
    pub reason: &'static str,
    /// The sender, as a database knows it: on a cluster, the start of its certificate's SHA-256.
    pub author: Option<Id>,
    /// The one database without which the tags pass, if any. A wrong tag looks just like a wrong
    /// share to that database, so either may be at fault.
    pub suspect: Option<usize>,
}

impl Rejection {
    /// Rejects the user at `place`, and names nobody else.
    pub fn new(place: usize, reason: &'static str) -> Self {
        Self { place, reason, author: None, suspect: None }
    }
}

/// What can be wrong with one write.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fault {
    NamedTwice,
    OnAbsentDatabase,
    Missing,
    WithoutMasks,
    FactsDiffer,
    WrongHolders,
    TooManyVisits,
    Malformed,
    Bits,
    OtherAuthor,
    OtherTerms,
    TableMissing,
}

impl Fault {
    pub(super) fn reason(self) -> &'static str {
        match self {
            Self::NamedTwice => "it names a write that is named already",
            Self::OnAbsentDatabase => "it names a database that is absent",
            Self::Missing => "a database lacks its write",
            Self::WithoutMasks => "a database has no masks for its write",
            Self::FactsDiffer => "its databases disagree on its table, absences, size or author",
            Self::WrongHolders => "its write is not on exactly the databases that must have it",
            Self::TooManyVisits => "it writes to more submodels than it may visit",
            Self::Bits => "its bits are missing or malformed",
            Self::OtherAuthor => "it names a write that another certificate has sent",
            Self::OtherTerms => "it was not given the settings of this round",
            Self::TableMissing => "it has no write to one of the tables",
            Self::Malformed => "its write is malformed",
        }
    }
}
