//! Finding wrong shards, and rebuilding a shard from the others.
//!
//! Any K + X shards of a section determine all others. Each shard beyond those is a check on the rest.

use std::ops::Range;

use bytemuck::cast_slice_mut;
use pruw_field::Field;
use pruw_plan::DatabaseSet;

use super::codec::Codec;
use super::matrix::{Matrix, take_mut};
use super::parity::{Parity, all_wrong, first_wrong};
use super::points::{Nodes, alpha, poles};
use super::section::SectionCodec;

/// Checking and rebuilding whole shards, for any field.
pub trait Repairing {
    /// Fills the zeroed shard of `database`, which is one of the `absent`, from the others.
    fn rebuild(&self, database: usize, shard: &mut [u8], shards: &[&[u8]], absent: DatabaseSet);

    /// The databases without which the shards of all but the `absent` are shares of one table, unless
    /// that takes more than `most` of them.
    fn wrong_shards(
        &self,
        shards: &[&[u8]],
        absent: DatabaseSet,
        most: usize,
    ) -> Option<DatabaseSet>;
}

impl<F: Field> Repairing for Codec<F> {
    fn rebuild(&self, database: usize, shard: &mut [u8], shards: &[&[u8]], absent: DatabaseSet) {
        let mut rest: &mut [F::Word] = cast_slice_mut(shard);
        for (codec, parts) in self.split(shards, absent) {
            if codec.section.databases.contains(database) {
                let part = take_mut(&mut rest, codec.section.rows * self.submodels);
                Self::rebuild_section(codec, database, part, &parts, codec.quorum(absent));
            }
        }
    }

    fn wrong_shards(
        &self,
        shards: &[&[u8]],
        absent: DatabaseSet,
        most: usize,
    ) -> Option<DatabaseSet> {
        all_wrong(most, |wrong| {
            let left_out = absent.union(wrong);
            first_wrong(
                self.split(shards, left_out)
                    .map(|(codec, parts)| codec.wrong_shards(&parts, left_out)),
            )
        })
    }
}

impl<F: Field> Codec<F> {
    /// Fills one section of `database`'s zeroed shard from the `quorum`'s.
    fn rebuild_section(
        codec: &SectionCodec<F>,
        database: usize,
        shard: &mut [F::Word],
        parts: &[&[F::Word]],
        quorum: DatabaseSet,
    ) {
        let rows = codec.section.rows;
        let rebuilder = codec.rebuilder(quorum, database);
        for (m, output) in shard.chunks_mut(rows).enumerate() {
            let inputs = quorum.iter().map(|n| &parts[n][m * rows..][..rows]);
            codec.transform(&rebuilder, inputs, vec![output]);
        }
    }
}

const CHECKED_AT_ONCE: usize = 4096;

impl<F: Field> SectionCodec<F> {
    /// For each phase, the matrix that turns the `quorum`'s rows into the row of `database`.
    pub(super) fn rebuilder(&self, quorum: DatabaseSet, database: usize) -> Vec<Matrix<F>> {
        let nodes = Nodes::<F>::of_databases(quorum.iter());
        self.by_phase(|poles| nodes.extension(poles, alpha::<F>(database)))
    }

    /// The first holders whose `parts` [`Parity::wrong`] finds, among all but the `absent`.
    pub(super) fn wrong_shards(
        &self,
        parts: &[&[F::Word]],
        absent: DatabaseSet,
    ) -> Option<DatabaseSet> {
        let readers = self.readers(absent);
        let rows = self.section.rows;
        let of_phase = |(phase, span): (usize, &Range<usize>)| {
            let parity = Parity::<F>::new(
                readers,
                &poles::<F>(self.section.code.k, phase),
                self.section.code.x,
            );
            // With one phase, many short submodels make one long row.
            let together = if span.len() == rows { CHECKED_AT_ONCE.div_ceil(rows) } else { 1 };
            first_wrong((0..self.submodels).step_by(together).map(|m| {
                let last = self.submodels.min(m + together) - 1;
                parity.wrong(
                    readers
                        .iter()
                        .map(|n| &parts[n][m * rows + span.start..last * rows + span.end]),
                )
            }))
        };
        first_wrong(self.phases.iter().enumerate().take(rows).map(of_phase))
    }
}
