//! A user's check of the rows that a gateway has decoded for it.
//!
//! The seed of each set A of T databases gives a weight σ for every value W that is read. Each database
//! outside A returns a *tag*: its own term of `Σ σ · W`, by a decoding that goes without A. The gateway and
//! any T databases lack one σ and send none of its tags, so they cannot fit a wrong row to it.
//!
//! A weight is the product of three drawn symbols: one for its place in its group, one for its block of
//! groups, and one for its place in that block. So little is drawn, and a wrong row passes each check with a
//! chance of 3/p.

use bytemuck::cast_slice;
use pruw_field::Field;
use pruw_plan::{DatabaseSet, checks_of_a_write};

use super::codec::{Codec, LeftOut};
use super::groups::{Groups, Run};
use super::masks::Masks;
use super::matrix::{multiply_add, take, words};
use super::seeded::{SetStreams, widened};
use crate::Symbols;

const BLOCK: usize = 128;

/// The sums `Σ σ · W` of each set and check, as far as they have come.
struct WeightedSums<'a, F: Field> {
    streams: &'a SetStreams,
    /// Each sum is a block, whose places get their weights at the end.
    blocks: Vec<F::Word>,
}

/// One sum's weights for a run of groups.
struct RunWeights<'a, F: Field> {
    of_members: &'a [F::Word],
    of_blocks: &'a [F::Word],
}

impl<'a, F: Field> WeightedSums<'a, F> {
    fn checks() -> usize {
        checks_of_a_write(size_of::<F::Word>())
    }

    fn new(streams: &'a SetStreams) -> Self {
        Self { streams, blocks: vec![F::Word::default(); streams.len() * Self::checks() * BLOCK] }
    }

    /// Draws `len` symbols for each sum, from one `piece` of its set's stream.
    fn draw(&self, piece: usize, len: usize) -> Vec<Masks<F>> {
        let of_set = |set: usize| {
            Masks::draw(Self::checks() * len, &mut *self.streams[set].piece(piece as u64))
        };
        (0..self.streams.len()).map(of_set).collect()
    }

    /// Calls `visit` with each ℓ and each run of a `section`'s groups, its place, and every sum's weights for it.
    fn for_each_run(
        &mut self,
        section: usize,
        k: usize,
        groups: &Groups,
        count: usize,
        mut visit: impl FnMut(&mut Self, usize, usize, &[RunWeights<F>]),
    ) {
        let blocks = |run: &Run| (run.groups.len() * count).div_ceil(BLOCK);
        let len = k * groups.runs.iter().map(|run| run.members.len() + blocks(run)).sum::<usize>();
        let drawn = self.draw(1 + section, len);
        let mut unused: Vec<&[F::Word]> =
            drawn.iter().flat_map(|of_set| of_set.0.chunks(len)).collect();
        for l in 0..k {
            for (place, run) in groups.runs.iter().enumerate() {
                let mut weights = Vec::new();
                for unused in &mut unused {
                    let of_members = take(unused, run.members.len());
                    weights.push(RunWeights { of_members, of_blocks: take(unused, blocks(run)) });
                }
                visit(self, l, place, &weights);
            }
        }
    }

    /// Adds a run's `values` to each sum, times the `scale` of that sum.
    fn add(
        &mut self,
        values: &[F::Word],
        weights: &[RunWeights<F>],
        scale: impl Fn(usize) -> F::Word,
    ) {
        let mut matrix = vec![Vec::new(); weights.len()];
        for (sum, row) in matrix.iter_mut().enumerate() {
            F::outer_product(&[scale(sum)], weights[sum].of_blocks, row);
        }
        let whole = values.chunks_exact(BLOCK);
        let mut last = whole.remainder().to_vec();
        last.resize(last.len().next_multiple_of(BLOCK), F::Word::default());
        multiply_add::<F>(&matrix, whole.chain(last.chunks(BLOCK)), self.blocks.chunks_mut(BLOCK));
    }

    fn finish(self) -> Vec<F::Word> {
        let drawn = self.draw(0, BLOCK);
        let of_places = drawn.iter().flat_map(|of_set| of_set.0.chunks(BLOCK));
        of_places
            .zip(self.blocks.chunks(BLOCK))
            .map(|(weights, block)| F::dot(weights, block))
            .collect()
    }
}

impl<F: Field> Codec<F> {
    /// `database`'s tags for its interleaved `answers` to so many queries, by set and then by check.
    pub(super) fn tags_of_answers(
        &self,
        database: usize,
        mut answers: &[F::Word],
        count: usize,
        absent: DatabaseSet,
        streams: &SetStreams,
    ) -> Symbols {
        let decoders = self.decoders(LeftOut { absent, liars: DatabaseSet::EMPTY });
        let set_weights = self.set_weights(database);
        let mut sums = WeightedSums::<F>::new(streams);
        for (number, codec) in self.numbered_sections_on(database) {
            let k = codec.section.code.k;
            let decoder = &decoders[number].matrices;
            let len = decoder.groups.count * count;
            let answers = take(&mut answers, k * len);
            let own = codec.readers(absent).iter().take_while(|&n| n < database).count();
            sums.for_each_run(number, k, &decoder.groups, count, |sums, l, place, weights| {
                let run = &decoder.groups.runs[place];
                let scale = |sum: usize| {
                    let mut scale = F::Word::default();
                    for (at, member) in run.members.iter().enumerate() {
                        // This factor turns a decoding by all readers into one without the set.
                        let without =
                            set_weights[member.phase * k + l][sum / WeightedSums::<F>::checks()];
                        let decoding = F::mul(decoder.by_run[place][l][at][own], without);
                        scale = F::add(scale, F::mul(weights[sum].of_members[at], decoding));
                    }
                    scale
                };
                sums.add(&answers[l * len..][widened(&run.groups, count)], weights, scale);
            });
        }
        Symbols::from(cast_slice(&sums.finish()))
    }

    /// Whether the interleaved `rows` agree with each database's `tags`. One that does not answer has none.
    pub(super) fn rows_pass(
        &self,
        mut rows: &[F::Word],
        count: usize,
        absent: DatabaseSet,
        tags: &[&[u8]],
        streams: &SetStreams,
    ) -> bool {
        let mut sums = WeightedSums::<F>::new(streams);
        for (number, codec) in self.sections.iter().enumerate() {
            let groups = codec.read_groups(absent);
            let len = codec.section.rows * count;
            let rows = take(&mut rows, codec.section.code.k * len);
            sums.for_each_run(
                number,
                codec.section.code.k,
                &groups,
                count,
                |sums, l, place, weights| {
                    let run = &groups.runs[place];
                    for (at, member) in run.members.iter().enumerate() {
                        let values = &rows[l * len..][widened(&run.rows(member), count)];
                        sums.add(values, weights, |sum| weights[sum].of_members[at]);
                    }
                },
            );
        }
        let checks = WeightedSums::<F>::checks();
        let sets = self.seed_sets();
        let mut claimed = vec![F::Word::default(); sets.len() * checks];
        for (database, tags) in tags.iter().enumerate() {
            let own =
                claimed.chunks_mut(checks).zip(&sets).filter(|(_, set)| !set.contains(database));
            for ((claimed, _), tags) in own.zip(words::<F>(tags).chunks(checks)) {
                F::add_to(claimed, tags);
            }
        }
        claimed == sums.finish()
    }
}
