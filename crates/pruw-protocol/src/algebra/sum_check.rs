//! Checking the relay's sums.
//!
//! Once the coordinator has them, it draws a weight u for each submodel, v for each place in one, and w for
//! each count. The databases then open `Σ u · v · sum + Σ w · count`, which it already knows. A wrong sum
//! passes with a chance of 2/p, so a small field takes more checks.

use bytemuck::cast_slice_mut;
use pruw_field::{Challenge, Field};
use pruw_plan::{DatabaseSet, checks_of_a_write};

use super::codec::Codec;
use super::masks::Masks;
use super::matrix::{Matrix, add_scaled, multiply_add, take, take_mut, words};
use super::opening::{Term, reweighting};
use super::points::pole;
use crate::Symbols;

/// A database's bare share of the sums of some writes to one table, which all leave out the same databases.
pub struct Part {
    pub absent: DatabaseSet,
    pub sums: Symbols,
    /// There are none unless it counts the table's writers.
    pub counts: Symbols,
}

/// Checking sums, for any field.
pub trait SumChecking {
    /// Adds `part` to `database`'s `sums` and `counts`, weighted for a total `without` some databases.
    fn add_part(
        &self,
        database: usize,
        part: &Part,
        without: DatabaseSet,
        sums: &mut [u8],
        counts: &mut [u8],
    );

    /// What `part` adds to each check.
    fn check_terms(&self, database: usize, part: &Part, seed: [u8; 32]) -> Vec<Term>;

    /// What the checks must open, if the `sums` and any `counts` are right.
    fn checks_of(&self, sums: &[i32], counts: &[i32], seed: [u8; 32]) -> Vec<u32>;
}

/// Each has a row for each check.
struct Weights<F: Field> {
    of_submodels: Matrix<F>,
    /// Those of the padding are zero.
    of_places: Matrix<F>,
    of_counts: Matrix<F>,
}

impl<F: Field> Codec<F> {
    fn check_weights(&self, seed: [u8; 32]) -> Weights<F> {
        let mut challenge = Challenge::new(seed, 0);
        let mut draw = |len, padded_len| -> Matrix<F> {
            let row = |_| {
                let mut row = Masks::<F>::draw(len, &mut challenge).0.clone();
                row.resize(padded_len, F::Word::default());
                row
            };
            (0..checks_of_a_write(size_of::<F::Word>())).map(row).collect()
        };
        Weights {
            of_submodels: draw(self.submodels, self.submodels),
            of_places: draw(self.layout.len, self.layout.stored_len()),
            of_counts: draw(self.submodels, self.submodels),
        }
    }
}

/// For each row of `weights`, the weighted sum of the `table`'s rows of this `len`.
fn combined<F: Field>(weights: &Matrix<F>, table: &[F::Word], len: usize) -> Matrix<F> {
    let mut combined = vec![vec![F::Word::default(); len]; weights.len()];
    multiply_add::<F>(weights, table.chunks(len), combined.iter_mut().map(Vec::as_mut_slice));
    combined
}

impl<F: Field> SumChecking for Codec<F> {
    fn add_part(
        &self,
        database: usize,
        part: &Part,
        without: DatabaseSet,
        sums: &mut [u8],
        counts: &mut [u8],
    ) {
        let mut sums: &mut [F::Word] = cast_slice_mut(sums);
        let mut bare = words::<F>(part.sums.bytes());
        for codec in self.held_by(database) {
            let skipped = codec.writers(part.absent).intersection(without);
            let k = codec.section.code.k;
            let rows = codec.section.rows;
            for l in 0..k {
                let to = take_mut(&mut sums, rows * self.submodels);
                let from = take(&mut bare, rows * self.submodels);
                if skipped.is_empty() {
                    F::add_to(to, from);
                    continue;
                }
                for (phase, span) in codec.phases.iter().enumerate() {
                    let factor = reweighting::<F>(database, pole::<F>(k, phase, l), skipped);
                    for (to, from) in to.chunks_mut(rows).zip(from.chunks(rows)) {
                        add_scaled::<F>(&mut to[span.clone()], factor, &from[span.clone()]);
                    }
                }
            }
        }
        if !part.counts.bytes().is_empty() {
            let first = &self.sections[0];
            let skipped = first.writers(part.absent).intersection(without);
            let factor = reweighting::<F>(database, pole::<F>(first.section.code.k, 0, 0), skipped);
            add_scaled::<F>(cast_slice_mut(counts), factor, part.counts.words());
        }
    }

    fn check_terms(&self, database: usize, part: &Part, seed: [u8; 32]) -> Vec<Term> {
        let weights = self.check_weights(seed);
        let mut bare = words::<F>(part.sums.bytes());
        let mut terms = Vec::new();
        let mut start = 0;
        for codec in &self.sections {
            let k = codec.section.code.k;
            let rows = codec.section.rows;
            for l in (0..k).filter(|_| codec.section.databases.contains(database)) {
                let plane = combined::<F>(
                    &weights.of_submodels,
                    take(&mut bare, rows * self.submodels),
                    rows,
                );
                for (phase, span) in codec.phases.iter().enumerate() {
                    let values = plane.iter().zip(&weights.of_places).map(|(row, of_places)| {
                        F::dot(&row[span.clone()], &of_places[start + l * rows..][span.clone()])
                    });
                    terms.push(Term::new::<F>(
                        codec.writers(part.absent),
                        pole::<F>(k, phase, l),
                        values,
                    ));
                }
            }
            start += codec.section.parameters();
        }
        if !part.counts.bytes().is_empty() {
            let first = &self.sections[0];
            let values = weights.of_counts.iter().map(|row| F::dot(row, part.counts.words()));
            terms.push(Term::new::<F>(
                first.writers(part.absent),
                pole::<F>(first.section.code.k, 0, 0),
                values,
            ));
        }
        terms
    }

    fn checks_of(&self, sums: &[i32], counts: &[i32], seed: [u8; 32]) -> Vec<u32> {
        let in_field = |values: &[i32]| {
            let mut words = vec![F::Word::default(); values.len()];
            F::from_signed(values, &mut words);
            words
        };
        let weights = self.check_weights(seed);
        let counts = in_field(counts);
        let mut checks = Vec::new();
        for (check, row) in combined::<F>(&weights.of_submodels, &in_field(sums), self.layout.len)
            .iter()
            .enumerate()
        {
            let of_sums = F::dot(row, &weights.of_places[check][..row.len()]);
            checks.push(
                F::add(of_sums, F::dot(&counts, &weights.of_counts[check][..counts.len()])).into(),
            );
        }
        checks
    }
}
