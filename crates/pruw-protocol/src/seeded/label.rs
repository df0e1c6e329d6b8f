//! Every use of a seed. No two uses have the same label, so a stream serves one value, once.

use pruw_field::{AesKeystream, Keystream, Stream};
use pruw_plan::{DatabaseSet, seed_sets};
use serde::Serialize;

use crate::catalog::Catalog;
use crate::hash::{Hash, hash_of};
use crate::ids::Id;
use crate::seed::Seed;
use crate::wire::Call;

/// One use of a seed. Within a stream, each section and place has a piece of its own.
#[derive(Serialize)]
pub enum Label<'a> {
    /// A visit's queries, whichever table they serve.
    Queries { visit: Id },
    /// A visit's change to one table. It does not name the absences, so a retry sends the same bytes.
    Change { visit: Id, table: u8, step: u64 },
    /// The bits of that change.
    Bits { visit: Id, table: u8, step: u64 },
    /// The masks of a write for one check. Every challenge has masks of its own, so a second one would
    /// reveal nothing. The write's id stands for its table and its absences.
    Masks { write: Id, challenge: [u8; 32], check: usize },
    /// The same for its bits.
    BitMasks { write: Id, challenge: [u8; 32], check: usize },
    /// The weights of a read's check.
    RowCheck(&'a Call),
    /// One database's pad. Two answers under one pad would differ by the change of the user's row, so the
    /// database draws the nonce.
    Pad { call: &'a Call, nonce: Id },
    /// The key of that database's findings.
    Findings { call: &'a Call, nonce: Id },
    /// A user's MAC for one database, with the hash of each part of the body that this gets.
    Call(&'a Call, &'a [Hash]),
    /// That database's word that it has carried the call out.
    Done(&'a Call),
    /// The coordinator's write to one table.
    Dense { table: usize },
    /// What names a seed of the coordinator's.
    Name,
}

impl Label<'_> {
    pub fn hash(&self) -> Hash {
        hash_of(&("pruw seeds", self))
    }

    /// The stream of each of the `seeds`.
    pub fn streams(&self, seeds: &[Seed]) -> Vec<Box<dyn Stream>> {
        self.streams_by(seeds, |key| Box::new(AesKeystream::new(key)))
    }

    /// The same streams. Those of queries and changes take what `keystream_of` gives for their keys.
    pub fn streams_by(
        &self,
        seeds: &[Seed],
        keystream_of: impl Fn(&[u8; 16]) -> Box<dyn Keystream>,
    ) -> Vec<Box<dyn Stream>> {
        let label = self.hash();
        let stream_of = |seed: &Seed| match self {
            Self::Queries { .. } | Self::Change { .. } => seed.long_stream(&label, &keystream_of),
            _ => seed.stream(&label),
        };
        seeds.iter().map(stream_of).collect()
    }
}

/// Given something for each set of T databases, that of the sets which `database` is not in.
pub fn seeds_outside<T: Clone>(catalog: &Catalog, database: usize, of_sets: &[T]) -> Vec<T> {
    let sets = seed_sets(catalog.databases(), catalog.collusion());
    let is_outside = |(set, _): &(DatabaseSet, &T)| !set.contains(database);
    sets.into_iter().zip(of_sets).filter(is_outside).map(|(_, seed)| seed.clone()).collect()
}
