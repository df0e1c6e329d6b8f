//! A database's work with factored queries, which it never expands.
//!
//! The leading digits of m name a block of submodels, and the others a place in it. An answer first
//! sums the blocks, each weighted by the product of the leading factors: that is the one pass over
//! the shard, on long rows. The other factors then act on the one block that is left. A write goes
//! the other way.

use std::ops::Range;

use pruw_field::Field;
use rayon::prelude::*;

use super::groups::Groups;
use super::matrix::{Matrix, multiply_add, take};
use super::points::{alpha, divide, poles, product_without};
use super::section::{PARALLEL_WORK, SectionCodec, WriteShare};

/// A tile's words from each block, and the (visit, ℓ) that share a pass. Both suit the cache.
const TILE_WORDS: usize = 512;
const TERMS_PER_PASS: usize = 128;
const BLOCKS_PER_TASK: usize = 256;

/// A tile is a piece of work that suits the cache. It has some rows of one phase, at a few
/// neighbouring places in every block.
struct Tile {
    places: Range<usize>,
    rows: Range<usize>,
    /// The group of each of those rows.
    groups: Range<usize>,
    phase: usize,
}

impl Tile {
    fn width(&self) -> usize {
        self.places.len() * self.rows.len()
    }

    /// Whether it has all `rows` of its submodels, and so lies in one piece in each block.
    fn is_whole(&self, rows: usize) -> bool {
        self.rows.len() == rows
    }

    /// Where it lies in a `shard` of such blocks and submodels, block by block.
    fn spans(
        &self,
        shard_len: usize,
        block: usize,
        rows: usize,
    ) -> impl Iterator<Item = Range<usize>> {
        let (pieces, len) = if self.is_whole(rows) {
            (1, self.width())
        } else {
            (self.places.len(), self.rows.len())
        };
        let firsts = (self.places.start * rows + self.rows.start..shard_len).step_by(block * rows);
        firsts.flat_map(move |first| {
            (0..pieces).map(move |at| first + at * rows..first + at * rows + len)
        })
    }
}

/// One query's weights for one ℓ and phase. Q[m] is that of m's block times that of its place.
struct Weights<F: Field> {
    blocks: Vec<F::Word>,
    places: Vec<F::Word>,
}

/// One database's section, seen as blocks.
pub(super) struct Blocks<'a, F: Field> {
    codec: &'a SectionCodec<F>,
    group_count: usize,
    leading_digits: usize,
    /// Submodels per block. The last block may have fewer.
    block: usize,
    tiles: Vec<Tile>,
    /// Every factor carries `Π_j^ℓ(α_n) / Π_j^ℓ(f[j,ℓ])`, which Q must have once. By phase and ℓ.
    corrections: Matrix<F>,
    /// How many threads may share one pass.
    threads: usize,
}

impl<'a, F: Field> Blocks<'a, F> {
    pub(super) fn new(
        codec: &'a SectionCodec<F>,
        database: usize,
        groups: &Groups,
        threads: usize,
    ) -> Self {
        let SectionCodec { section, submodels, radices, .. } = codec;
        let block_after =
            |digits: usize| radices[digits..].iter().product::<usize>().min(*submodels);
        // This is roughly the nanoseconds that a visit spends beside its pass.
        let overhead = |&digits: &usize| {
            3 * submodels.div_ceil(block_after(digits))
                + block_after(digits) * (5 + section.rows / 2)
        };
        let leading_digits = (1..=radices.len()).min_by_key(overhead).unwrap_or(1);
        let block = block_after(leading_digits);

        let mut tiles = Vec::new();
        for run in groups.runs.iter().flat_map(|run| run.pieces(TILE_WORDS)) {
            let step = TILE_WORDS / run.groups.len();
            // No tile straddles the end of the last block.
            for side in [0..submodels % block, submodels % block..block] {
                for first in side.clone().step_by(step) {
                    tiles.extend(run.members.iter().map(|member| Tile {
                        places: first..side.end.min(first + step),
                        rows: run.rows(member),
                        groups: run.groups.clone(),
                        phase: member.phase,
                    }));
                }
            }
        }
        let of_phase = |phase| {
            let poles = poles::<F>(section.code.k, phase);
            let correction = |l: usize| {
                let [above, below] =
                    [poles[l], alpha::<F>(database)].map(|at| product_without::<F>(&poles, l, at));
                std::iter::repeat_n(divide::<F>(above, below), radices.len() - 1)
                    .fold(F::reduce(1), F::mul)
            };
            (0..poles.len()).map(correction).collect()
        };
        let corrections = (0..codec.phases.len().min(section.rows)).map(of_phase).collect();
        Self {
            codec,
            group_count: groups.count,
            leading_digits,
            block,
            tiles,
            corrections,
            threads,
        }
    }

    /// By phase, the weights of each of the `queries` and each of `ells`, times any `scales`.
    fn weights(
        &self,
        queries: &[&[F::Word]],
        ells: Range<usize>,
        scales: Option<&Matrix<F>>,
    ) -> Vec<Vec<Weights<F>>> {
        let (leading, trailing) = self.codec.radices.split_at(self.leading_digits);
        let of_phase = |(phase, corrections): (usize, &Vec<F::Word>)| {
            let mut all = Vec::new();
            for query in queries {
                for (l, &correction) in ells.clone().zip(&corrections[ells.clone()]) {
                    let scale =
                        scales.map_or(correction, |scales| F::mul(correction, scales[phase][l]));
                    let (first, rest) =
                        self.codec.query_row(query, l, phase).split_at(leading.iter().sum());
                    all.push(Weights {
                        blocks: expand::<F>(F::reduce(1), leading, first),
                        places: expand::<F>(scale, trailing, rest),
                    });
                }
            }
            all
        };
        self.corrections.iter().enumerate().map(of_phase).collect()
    }

    fn gather(&self, tile: &Tile, shard: &[F::Word], packed: &mut Vec<F::Word>) {
        packed.clear();
        for span in tile.spans(shard.len(), self.block, self.codec.section.rows) {
            packed.extend_from_slice(&shard[span]);
        }
    }

    /// The words of a `tile` in each block of the `shard`. Parts of submodels are `packed` first.
    fn rows_of<'s>(
        &self,
        tile: &Tile,
        shard: &'s [F::Word],
        packed: &'s mut Vec<F::Word>,
    ) -> Vec<&'s [F::Word]> {
        let rows = self.codec.section.rows;
        if tile.is_whole(rows) {
            return tile.spans(shard.len(), self.block, rows).map(|span| &shard[span]).collect();
        }
        self.gather(tile, shard, packed);
        packed.chunks(tile.width()).collect()
    }

    /// Has `change` change what [`Blocks::rows_of`] gives.
    fn change_rows_of(
        &self,
        tile: &Tile,
        shard: &mut [F::Word],
        packed: &mut Vec<F::Word>,
        change: impl FnOnce(Vec<&mut [F::Word]>),
    ) {
        let rows = self.codec.section.rows;
        if tile.is_whole(rows) {
            let span = tile.places.start * rows..tile.places.end * rows;
            let blocks = shard.chunks_mut(self.block * rows);
            return change(blocks.filter_map(|block| block.get_mut(span.clone())).collect());
        }
        self.gather(tile, shard, packed);
        change(packed.chunks_mut(tile.width()).collect());
        let mut rest = &packed[..];
        for span in tile.spans(shard.len(), self.block, rows) {
            shard[span.clone()].copy_from_slice(take(&mut rest, span.len()));
        }
    }

    fn visits_per_pass(&self) -> usize {
        TERMS_PER_PASS.div_ceil(self.codec.section.code.k)
    }

    fn threads_for(&self, shard: &[F::Word], visits: usize) -> usize {
        if shard.len() * visits > PARALLEL_WORK { self.threads } else { 1 }
    }

    /// Answers factored `queries`, with the result that [`SectionCodec::answer`] gives for plain ones.
    pub(super) fn answer(
        &self,
        shard: &[F::Word],
        queries: &[&[F::Word]],
        mut answers: Vec<&mut [F::Word]>,
    ) {
        let passes = queries
            .len()
            .div_ceil(self.visits_per_pass())
            .next_multiple_of(self.threads_for(shard, queries.len()));
        let size = queries.len().div_ceil(passes.max(1)).max(1);
        queries
            .par_chunks(size)
            .zip(answers.par_chunks_mut(size))
            .for_each(|(queries, answers)| self.answer_in_one_pass(shard, queries, answers));
    }

    fn answer_in_one_pass(
        &self,
        shard: &[F::Word],
        queries: &[&[F::Word]],
        answers: &mut [&mut [F::Word]],
    ) {
        let weights = self.weights(queries, 0..self.codec.section.code.k, None);
        let mut packed = Vec::new();
        let mut sums = Vec::new();
        for tile in &self.tiles {
            let weights = &weights[tile.phase];
            let width = tile.width();
            let inputs = self.rows_of(tile, shard, &mut packed);
            sums.clear();
            sums.resize(weights.len() * width, F::Word::default());
            let matrix: Vec<&[F::Word]> =
                weights.iter().map(|term| &term.blocks[..inputs.len()]).collect();
            F::multiply_add(&matrix, &inputs, &mut sums.chunks_mut(width).collect::<Vec<_>>());

            let outputs = answers.iter_mut().flat_map(|answer| answer.chunks_mut(self.group_count));
            for ((term, sum), output) in weights.iter().zip(sums.chunks(width)).zip(outputs) {
                let weights = &term.places[tile.places.clone()];
                match &mut output[tile.groups.clone()] {
                    // A tally's rows are too short for vectors.
                    [one] => *one = F::add(*one, F::dot(weights, sum)),
                    output => F::multiply_add(
                        &[weights],
                        &sum.chunks(output.len()).collect::<Vec<_>>(),
                        &mut [output],
                    ),
                }
            }
        }
    }

    /// Applies factored `writes`, with the result that [`SectionCodec::apply`] gives for plain ones.
    pub(super) fn apply(
        &self,
        scales: &Matrix<F>,
        ells: Range<usize>,
        shard: &mut [F::Word],
        writes: &[WriteShare<F::Word>],
    ) {
        let blocks = self.codec.submodels.div_ceil(self.block);
        let tasks = blocks
            .div_ceil(BLOCKS_PER_TASK)
            .next_multiple_of(self.threads_for(shard, writes.len()));
        let size = blocks.div_ceil(tasks);
        for writes in writes.chunks(self.visits_per_pass()) {
            let queries: Vec<&[F::Word]> = writes.iter().map(|write| write.query).collect();
            let updates: Vec<&[F::Word]> = writes
                .iter()
                .flat_map(|write| {
                    write.update.chunks(self.group_count).take(ells.end).skip(ells.start)
                })
                .collect();
            let weights = self.weights(&queries, ells.clone(), Some(scales));
            let parts =
                shard.par_chunks_mut(size * self.block * self.codec.section.rows).enumerate();
            parts.for_each(|(task, part)| {
                self.add(task * size..blocks.min((task + 1) * size), part, &weights, &updates)
            });
        }
    }

    /// Adds the `updates` to the `part` of the shard that has these `blocks`.
    fn add(
        &self,
        blocks: Range<usize>,
        part: &mut [F::Word],
        weights: &[Vec<Weights<F>>],
        updates: &[&[F::Word]],
    ) {
        let of_phase = |terms: &Vec<Weights<F>>| -> Matrix<F> {
            blocks
                .clone()
                .map(|block| terms.iter().map(|term| term.blocks[block]).collect())
                .collect()
        };
        let matrices: Vec<Matrix<F>> = weights.iter().map(of_phase).collect();
        let mut packed = Vec::new();
        let mut spread = Vec::new();
        for tile in &self.tiles {
            let width = tile.width();
            spread.clear();
            for (term, update) in weights[tile.phase].iter().zip(updates) {
                F::outer_product(
                    &term.places[tile.places.clone()],
                    &update[tile.groups.clone()],
                    &mut spread,
                );
            }
            self.change_rows_of(tile, part, &mut packed, |outputs| {
                let matrix = &matrices[tile.phase][..outputs.len()];
                multiply_add::<F>(matrix, spread.chunks(width), outputs);
            });
        }
    }
}

/// `scale` times the product of the `factors`, for each value of their digits.
fn expand<F: Field>(scale: F::Word, radices: &[usize], mut factors: &[F::Word]) -> Vec<F::Word> {
    let mut products = vec![scale];
    for &radix in radices {
        let mut longer = Vec::with_capacity(products.len() * radix);
        F::outer_product(&products, take(&mut factors, radix), &mut longer);
        products = longer;
    }
    products
}
