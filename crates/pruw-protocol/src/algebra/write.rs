//! Changing one submodel without saying which, or by how much.
//!
//! The user sends each database an *update*: its change, masked with noise. The database *applies* it
//! by multiplying it with the visit's query and adding the product to every submodel. Across the
//! databases, that product is the change for the visited submodel, and only storage noise for the rest.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::cast_slice_mut;
use pruw_field::{Entropy, Field};
use pruw_plan::DatabaseSet;
use rayon::iter::{IndexedParallelIterator, ParallelIterator};
use rayon::prelude::ParallelSliceMut;

use super::codec::{Codec, LeftOut};
use super::factored::Blocks;
use super::groups::Groups;
use super::masks::Masks;
use super::matrix::{Matrix, multiply_add, take, take_mut, words};
use super::points::{Nodes, alpha, divide, poles, powers, product, product_without};
use super::section::{Matrices, PARALLEL_WORK, SectionCodec, WriteShare};
use crate::Symbols;

/// A visit's write, for any field.
pub trait Writing {
    fn update_bytes(&self, database: usize, absent: DatabaseSet) -> usize;

    /// Each database's update for the change `delta`.
    fn updates(&self, delta: &[i32], absent: DatabaseSet, noise: &mut dyn Entropy) -> Vec<Symbols>;

    /// Applies all `writes` in one pass over the shard.
    fn apply(
        &self,
        database: usize,
        shard: &mut [u8],
        writes: &[WriteShare<u8>],
        absent: DatabaseSet,
    );
}

impl<F: Field> Writing for Codec<F> {
    fn update_bytes(&self, database: usize, absent: DatabaseSet) -> usize {
        let sections = self.held_by(database).filter(|c| c.writers(absent).contains(database));
        let symbols =
            sections.map(|c| &c.section).map(|s| s.rows.div_ceil(s.write_group(absent)) * s.code.k);
        symbols.sum::<usize>() * size_of::<F::Word>()
    }

    fn updates(&self, delta: &[i32], absent: DatabaseSet, noise: &mut dyn Entropy) -> Vec<Symbols> {
        let updaters = self.updaters(absent);
        let mut updates = self.buffers(|n| self.update_bytes(n, absent));
        let mut rest: Vec<&mut [F::Word]> = updates.iter_mut().map(Symbols::words_mut).collect();
        let delta = self.padded(delta);
        let mut delta = &delta[..];
        for (codec, updater) in self.sections.iter().zip(updaters.iter()) {
            let len = updater.groups.count * codec.section.code.k;
            let masks = Masks::<F>::draw(len * codec.section.code.t, noise);
            let mut outputs: Vec<_> =
                codec.writers(absent).iter().map(|n| take_mut(&mut rest[n], len)).collect();
            codec.update(
                updater,
                take(&mut delta, codec.section.parameters()),
                &masks.0,
                &mut outputs,
            );
        }
        updates
    }

    fn apply(
        &self,
        database: usize,
        shard: &mut [u8],
        writes: &[WriteShare<u8>],
        absent: DatabaseSet,
    ) {
        let mut shard: &mut [F::Word] = cast_slice_mut(shard);
        for (codec, writes) in self.writes_by_section(database, writes, absent) {
            let part = take_mut(&mut shard, codec.section.rows * self.submodels);
            if !writes.is_empty() {
                let scales = codec.write_scales(database, absent);
                let products =
                    Products::new(codec, database, absent, &scales, self.threads_per_pass());
                self.add_products(&products, 0..codec.section.code.k, part, &writes);
            }
        }
    }
}

impl<F: Field> Codec<F> {
    pub(super) fn updaters(&self, absent: DatabaseSet) -> Arc<Vec<Matrices<F>>> {
        self.cached(&self.updaters, LeftOut { absent, liars: DatabaseSet::EMPTY }, |codec| {
            codec.updater(codec.write_groups(absent), absent)
        })
    }

    /// Each section that `database` holds, with the parts of the `writes` that serve it. There are
    /// none if the writes leave it out there.
    pub(super) fn writes_by_section<'a>(
        &'a self,
        database: usize,
        writes: &'a [WriteShare<'a, u8>],
        absent: DatabaseSet,
    ) -> impl Iterator<Item = (&'a SectionCodec<F>, Vec<WriteShare<'a, F::Word>>)> {
        let mut updates: Vec<&[F::Word]> =
            writes.iter().map(|write| words::<F>(write.update)).collect();
        self.held_by(database).map(move |codec| {
            let mut parts = Vec::new();
            if codec.writers(absent).contains(database) {
                let section = &codec.section;
                let len = section.rows.div_ceil(section.write_group(absent)) * section.code.k;
                for (write, rest) in writes.iter().zip(&mut updates) {
                    let query = self.query_of(database, codec, write.query);
                    parts.push(WriteShare { query, update: take(rest, len) });
                }
            }
            (codec, parts)
        })
    }

    /// Adds the `products` of the `writes`' queries and updates to one section's `table`, for the `ells`.
    pub(super) fn add_products(
        &self,
        products: &Products<F>,
        ells: Range<usize>,
        table: &mut [F::Word],
        writes: &[WriteShare<F::Word>],
    ) {
        let add = |table: &mut [F::Word], writes: &[WriteShare<F::Word>]| {
            products.add(ells.clone(), table, writes);
        };
        match &self.buckets {
            Some(views) => {
                views.add_each::<F, _>(table, &views.sorted(writes.iter().copied()), add)
            }
            None => add(table, writes),
        }
    }
}

/// What one database needs in order to multiply queries and updates in one section.
pub(super) struct Products<'a, F: Field> {
    codec: &'a SectionCodec<F>,
    groups: Groups,
    /// Only factored queries have these.
    blocks: Option<Blocks<'a, F>>,
    scales: &'a Matrix<F>,
}

impl<'a, F: Field> Products<'a, F> {
    pub(super) fn new(
        codec: &'a SectionCodec<F>,
        database: usize,
        absent: DatabaseSet,
        scales: &'a Matrix<F>,
        threads: usize,
    ) -> Self {
        let groups = codec.write_groups(absent);
        let blocks =
            (codec.radices.len() > 1).then(|| Blocks::new(codec, database, &groups, threads));
        Self { codec, groups, blocks, scales }
    }

    /// Does what [`SectionCodec::apply`] does, for any number of factors.
    fn add(&self, ells: Range<usize>, table: &mut [F::Word], writes: &[WriteShare<F::Word>]) {
        match &self.blocks {
            Some(blocks) => blocks.apply(self.scales, ells, table, writes),
            None => self.codec.apply(&self.groups, self.scales, ells, table, writes),
        }
    }
}

const TASK_SUBMODELS: usize = 16;

impl<F: Field> SectionCodec<F> {
    /// `U_n[G,ℓ] = I(α_n) + z_T(α_n) · Π_{j∈G} (f[j,ℓ] − α_n)`, where I interpolates
    /// `I(f[j,ℓ]) = Δ[j,ℓ] · Π_j^ℓ(f[j,ℓ])`.
    pub(super) fn updater(&self, groups: Groups, absent: DatabaseSet) -> Matrices<F> {
        let code = self.section.code;
        self.matrices(groups, |run, l, group_poles| {
            let scales: Vec<F::Word> = (run.members.iter().zip(&group_poles))
                .map(|(member, &f)| product_without::<F>(&poles::<F>(code.k, member.phase), l, f))
                .collect();
            let nodes = Nodes::<F>::new(group_poles.clone());
            let row = |a| {
                let data = nodes.basis(a).into_iter().zip(&scales).map(|(b, &s)| F::mul(b, s));
                data.chain(powers::<F>(product::<F>(&group_poles, a), a).take(code.t)).collect()
            };
            self.writers(absent).iter().map(|n| row(alpha::<F>(n))).collect()
        })
    }

    /// Fills the writers' zeroed `updates`, with `noise[ℓ][t][group]`.
    pub(super) fn update(
        &self,
        updater: &Matrices<F>,
        delta: &[F::Word],
        noise: &[F::Word],
        updates: &mut [&mut [F::Word]],
    ) {
        let count = updater.groups.count;
        let by_l = delta.chunks(self.section.rows).zip(noise.chunks(self.section.code.t * count));
        for (l, (delta, noise)) in by_l.enumerate() {
            for (run, matrices) in updater.groups.runs.iter().zip(&updater.by_run) {
                let data = run.members.iter().map(|member| &delta[run.rows(member)]);
                let masks = noise.chunks(count).map(|z| &z[run.groups.clone()]);
                let outputs = updates.iter_mut().map(|u| &mut u[l * count..][run.groups.clone()]);
                multiply_add::<F>(&matrices[l], data.chain(masks), outputs);
            }
        }
    }

    /// `Ω / Π_j(α_n)` for each phase and ℓ. The null shaper `Ω = Π_r (α_r − α_n) / (α_r − f[j,ℓ])`
    /// is zero at every database r that is left out, whose shard therefore stays valid untouched.
    pub(super) fn write_scales(&self, database: usize, absent: DatabaseSet) -> Matrix<F> {
        let a = alpha::<F>(database);
        let left_out: Vec<F::Word> = self.section.left_out(absent).iter().map(alpha::<F>).collect();
        let of_phase = |phase| -> Vec<F::Word> {
            let poles = poles::<F>(self.section.code.k, phase);
            let below = |&f| F::mul(product::<F>(&left_out, f), product::<F>(&poles, a));
            poles.iter().map(|f| divide::<F>(product::<F>(&left_out, a), below(f))).collect()
        };
        (0..self.phases.len().min(self.section.rows)).map(of_phase).collect()
    }

    /// `S_n[j,m] += Σ_ℓ Ω · U_n[G(j),ℓ] · Q_n[ℓ,j,m] / Π_j(α_n)`, for all writes as one product.
    /// The sum runs over `ells`, and the `scales` stand for `Ω / Π_j(α_n)`.
    pub(super) fn apply(
        &self,
        groups: &Groups,
        scales: &Matrix<F>,
        ells: Range<usize>,
        shard: &mut [F::Word],
        writes: &[WriteShare<F::Word>],
    ) {
        let rows = self.section.rows;
        let terms = || writes.iter().flat_map(|write| ells.clone().map(move |l| (write, l)));

        let add = |first: usize, shard: &mut [F::Word]| {
            let of_phase = |(phase, scales): (usize, &Vec<F::Word>)| -> Matrix<F> {
                let weight =
                    |query, l, m: usize| F::mul(scales[l], self.query_row(query, l, phase)[m]);
                let row = |m| terms().map(|(write, l)| weight(write.query, l, m)).collect();
                (first..first + shard.len() / rows).map(row).collect()
            };
            let matrices: Vec<Matrix<F>> = scales.iter().enumerate().map(of_phase).collect();
            for run in &groups.runs {
                for member in &run.members {
                    let inputs = terms()
                        .map(|(write, l)| &write.update[l * groups.count..][run.groups.clone()]);
                    let outputs = shard.chunks_mut(rows).map(|s| &mut s[run.rows(member)]);
                    multiply_add::<F>(&matrices[member.phase], inputs, outputs);
                }
            }
        };
        if shard.len() * writes.len() * ells.len() > PARALLEL_WORK {
            let tasks = shard.par_chunks_mut(TASK_SUBMODELS * rows).enumerate();
            tasks.for_each(|(task, shard)| add(task * TASK_SUBMODELS, shard));
        } else {
            add(0, shard);
        }
    }
}
