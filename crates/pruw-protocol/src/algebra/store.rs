//! Whole shards of one section: sharing them out, and getting them back.
//!
//! `S_n[j,m] = Σ_i W[m,j,i] / (f[j,i] − α_n) + z_X(α_n)` has K + X unknowns, so any K + X shards
//! determine the model and all other shards.

use std::ops::Range;

use pruw_field::Field;
use pruw_plan::DatabaseSet;

use super::parity::{Parity, first_wrong};
use super::points::{Nodes, alpha, divide, poles, powers, product};
use super::section::SectionCodec;
use super::{Matrix, multiply_add};

const CHECKED_AT_ONCE: usize = 4096;

impl<F: Field> SectionCodec<F> {
    /// One matrix for each phase that has rows.
    pub(super) fn by_phase<T>(&self, matrix: impl Fn(&[F::Word]) -> T) -> Vec<T> {
        let phases = 0..self.phases.len().min(self.section.rows);
        phases.map(|phase| matrix(&poles::<F>(self.section.code.k, phase))).collect()
    }

    /// X, less one for each share that must be zero.
    pub(super) fn noise_terms(&self, absent: DatabaseSet) -> usize {
        self.section.code.x - self.section.databases.intersection(absent).len()
    }

    /// From K rows of parameters and those of noise to the holders' rows. With `V(a) = Π (α_r − a)`
    /// over the `absent`, a share is `V(α_n) · (Σ_i W[i] / ((f[i] − α_n) · V(f[i])) + z(α_n))`.
    pub(super) fn sharer(&self, absent: DatabaseSet) -> Vec<Matrix<F>> {
        let zeros: Vec<F::Word> =
            self.section.databases.intersection(absent).iter().map(alpha::<F>).collect();
        self.by_phase(|poles| {
            let row = |a| {
                let above = product::<F>(&zeros, a);
                let below = |&f| F::mul(F::sub(f, a), product::<F>(&zeros, f));
                let data = poles.iter().map(|f| divide::<F>(above, below(f)));
                data.chain(powers::<F>(above, a).take(self.noise_terms(absent))).collect()
            };
            self.section.databases.iter().map(|n| row(alpha::<F>(n))).collect()
        })
    }

    /// The first K + X holders that are present.
    pub(super) fn quorum(&self, absent: DatabaseSet) -> DatabaseSet {
        self.readers(absent).iter().take(self.section.code.k + self.section.code.x).collect()
    }

    /// From the `quorum`'s rows to the K rows of parameters.
    pub(super) fn recoverer(&self, quorum: DatabaseSet) -> Vec<Matrix<F>> {
        let nodes = Nodes::<F>::of_databases(quorum.iter());
        self.by_phase(|poles| nodes.residues(poles))
    }

    /// From the `quorum`'s rows to the row of `database`.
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
        let (readers, rows) = (self.readers(absent), self.section.rows);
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

    /// Multiplies one submodel's rows, phase by phase, into zeroed `outputs`.
    pub(super) fn transform<'a>(
        &self,
        matrices: &[Matrix<F>],
        inputs: impl Iterator<Item = &'a [F::Word]> + Clone,
        mut outputs: Vec<&mut [F::Word]>,
    ) {
        for (matrix, rows) in matrices.iter().zip(&self.phases) {
            let outputs = outputs.iter_mut().map(|output| &mut output[rows.clone()]);
            let inputs: Vec<_> = inputs.clone().map(|input| &input[rows.clone()]).collect();
            multiply_add::<F>(matrix, inputs, outputs);
        }
    }
}
