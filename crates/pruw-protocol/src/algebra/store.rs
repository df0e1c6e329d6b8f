//! Sharing a table out into shards, and getting it back.
//!
//! `S_n[j,m] = Σ_i W[m,j,i] / (f[j,i] − α_n) + z_X(α_n)` has K + X unknowns, so any K + X shards
//! determine the model. Any X of them are uniform noise.

use bytemuck::{cast_slice, cast_slice_mut};
use pruw_field::{Entropy, Field};
use pruw_plan::DatabaseSet;

use super::codec::Codec;
use super::masks::Masks;
use super::matrix::{Matrix, multiply_add, take_mut, words};
use super::points::{Nodes, alpha, divide, powers, product};
use super::section::SectionCodec;

/// Whole tables, for any field.
pub trait Storing {
    /// Whether every symbol is below the field's modulus.
    fn all_valid(&self, symbols: &[u8]) -> bool;

    /// Shares `model`, with its submodels end to end, into zeroed `shards`. Those of the `absent`
    /// stay zero.
    fn store(
        &self,
        model: &[i32],
        shards: &mut [&mut [u8]],
        absent: DatabaseSet,
        noise: &mut dyn Entropy,
    );

    /// Adds `more` to `symbols`, one by one.
    fn add(&self, symbols: &mut [u8], more: &[u8]);

    /// The whole table, from the shards of all but the `absent`.
    fn recover(&self, shards: &[&[u8]], absent: DatabaseSet) -> Vec<i32>;
}

impl<F: Field> Storing for Codec<F> {
    fn all_valid(&self, symbols: &[u8]) -> bool {
        F::all_valid(words::<F>(symbols))
    }

    fn store(
        &self,
        model: &[i32],
        shards: &mut [&mut [u8]],
        absent: DatabaseSet,
        noise: &mut dyn Entropy,
    ) {
        let mut rest: Vec<&mut [F::Word]> = shards.iter_mut().map(|s| cast_slice_mut(s)).collect();
        let len = self.layout.len;
        let mut start = 0;
        for codec in &self.sections {
            let section = &codec.section;
            let sharer = codec.sharer(absent);
            let end = start + section.parameters();
            for submodel in model.chunks(len) {
                let mut parameters = vec![F::Word::default(); section.parameters()];
                F::from_signed(&submodel[start.min(len)..end.min(len)], &mut parameters);
                let masks = Masks::<F>::draw(codec.noise_terms(absent) * section.rows, noise);
                let inputs = parameters.chunks(section.rows).chain(masks.0.chunks(section.rows));
                let outputs =
                    section.databases.iter().map(|n| take_mut(&mut rest[n], section.rows));
                codec.transform(&sharer, inputs, outputs.collect());
            }
            start = end;
        }
    }

    fn add(&self, symbols: &mut [u8], more: &[u8]) {
        if !more.is_empty() {
            F::add_to(cast_slice_mut(symbols), cast_slice(more));
        }
    }

    fn recover(&self, shards: &[&[u8]], absent: DatabaseSet) -> Vec<i32> {
        let len = self.layout.len;
        let mut start = 0;
        let mut model = vec![0; self.submodels * len];
        for (codec, parts) in self.split(shards, absent) {
            let rows = codec.section.rows;
            let quorum = codec.quorum(absent);
            let recoverer = codec.recoverer(quorum);
            for (m, submodel) in model.chunks_mut(len).enumerate() {
                let mut parameters = vec![F::Word::default(); codec.section.parameters()];
                let inputs = quorum.iter().map(|n| &parts[n][m * rows..][..rows]);
                codec.transform(&recoverer, inputs, parameters.chunks_mut(rows).collect());
                F::to_signed(&parameters, &mut submodel[start.min(len)..]);
            }
            start += codec.section.parameters();
        }
        model
    }
}

impl<F: Field> SectionCodec<F> {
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

    /// For each phase, the matrix that turns the `quorum`'s rows into the K rows of parameters.
    pub(super) fn recoverer(&self, quorum: DatabaseSet) -> Vec<Matrix<F>> {
        let nodes = Nodes::<F>::of_databases(quorum.iter());
        self.by_phase(|poles| nodes.residues(poles))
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
