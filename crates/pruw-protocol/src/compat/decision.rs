//! The encoding of a decision. Up to version 0.1.1 it had only writes and a note.
//!
//! Journals hold that form, and those releases' workers read it in a database's status. So the later
//! fields travel inside the note, and a last receipt that no database holds says that they are there.

use pruw_plan::DatabaseSet;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::wire::decision::Decision;
use crate::{Id, Receipt};

const MARK: Receipt = Receipt { write: Id(*b"pruw decision v2"), holders: DatabaseSet::EMPTY };

impl Serialize for Decision {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { writes, note, parent, keyring, veil, tag } = self;
        let is_short = parent.is_none() && keyring.is_none() && veil.is_none() && tag.is_none();
        if is_short && writes.last() != Some(&MARK) {
            return (writes, note).serialize(serializer);
        }
        let marked = [&writes[..], &[MARK]].concat();
        let rest = postcard::to_allocvec(&(note, parent, keyring, veil, tag));
        (marked, rest.expect("decisions have known lengths")).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Decision {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (mut writes, rest) = <(Vec<Receipt>, Vec<u8>)>::deserialize(deserializer)?;
        if writes.last() != Some(&MARK) {
            return Ok(Self { writes, note: rest, ..Self::default() });
        }
        writes.pop();
        let (note, parent, keyring, veil, tag) =
            postcard::from_bytes(&rest).map_err(D::Error::custom)?;
        Ok(Self { writes, note, parent, keyring, veil, tag })
    }
}
