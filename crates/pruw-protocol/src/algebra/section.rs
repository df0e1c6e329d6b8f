//! A visit to one section. Nothing here draws noise: it is passed in.
//!
//! Arrays are flat: parameters `[i][row]`, shards `[m][row]`, queries `[ℓ][phase][m]`, answers and
//! updates `[ℓ][group]`. A factored query has all digits' values in the place of m.

use std::marker::PhantomData;
use std::ops::Range;

use pruw_field::Field;
use pruw_plan::{Code, DatabaseSet, Section, radices};
use rayon::prelude::*;

use super::groups::{self, Groups, Run};
use super::parity::{Parity, first_wrong};
use super::points::{Nodes, alpha, divide, pole, poles, powers, product, product_without};
use super::{Matrix, multiply_add, take_mut};

/// Products above which one database's work on a section is worth spreading over threads.
pub(super) const PARALLEL_WORK: usize = 1 << 22;
/// Groups, and submodels, per parallel task.
const TASK_GROUPS: usize = 8192;
const TASK_SUBMODELS: usize = 16;

/// The queries of one visit to `databases`, from `noise[t][ℓ][phase][m]`:
///
/// `Q_n[ℓ,j,m] = [m = θ] · Π_j^ℓ(α_n) / Π_j^ℓ(f[j,ℓ]) + Π_j(α_n) · z_T(α_n)`
///
/// With several `radices`, it is one such query for each digit of θ, end to end.
pub(super) fn query<F: Field>(
    (k, period, t): (usize, usize, usize),
    radices: &[usize],
    mut theta: usize,
    noise: &[F::Word],
    queries: &mut [(usize, &mut [F::Word])],
) {
    let width = radices.iter().sum();
    let (mut selector, mut start) = (vec![F::Word::default(); width], width);
    for radix in radices.iter().rev() {
        start -= radix;
        selector[start + theta % radix] = F::reduce(1);
        theta /= radix;
    }
    for (l, phase) in (0..k).flat_map(|l| (0..period).map(move |phase| (l, phase))) {
        let poles = poles::<F>(k, phase);
        let scale = divide::<F>(F::reduce(1), product_without::<F>(&poles, l, poles[l]));
        let row = |a| {
            let wanted = F::mul(scale, product_without::<F>(&poles, l, a));
            powers::<F>(product::<F>(&poles, a), a).take(t).chain([wanted]).collect()
        };
        let matrix: Matrix<F> = queries.iter().map(|(n, _)| row(alpha::<F>(*n))).collect();
        let at = (l * period + phase) * width;
        let masks = noise.chunks(k * period * width).map(|z| &z[at..at + width]);
        let outputs = queries.iter_mut().map(|(_, query)| &mut query[at..at + width]);
        multiply_add::<F>(&matrix, masks.chain([&selector[..]]), outputs);
    }
}

/// A user's matrices for one direction and one set of absences, by run and ℓ.
pub(super) struct Matrices<F: Field> {
    pub(super) groups: Groups,
    by_run: Vec<Vec<Matrix<F>>>,
}

pub(super) struct SectionCodec<F> {
    pub(super) section: Section,
    pub(super) submodels: usize,
    pub(super) radices: Vec<usize>,
    /// Their sum.
    width: usize,
    pub(super) phases: Vec<Range<usize>>,
    field: PhantomData<F>,
}

impl<F: Field> SectionCodec<F> {
    pub(super) fn new(section: Section, submodels: usize) -> Self {
        let phases = groups::phases(section.rows, section.factored().period());
        let radices = radices(submodels, section.factors);
        Self {
            section,
            submodels,
            width: radices.iter().sum(),
            radices,
            phases,
            field: PhantomData,
        }
    }

    pub(super) fn query_kind(&self) -> (usize, usize, usize) {
        self.section.query_kind()
    }

    pub(super) fn read_groups(&self, absent: DatabaseSet) -> Groups {
        Groups::new(&self.phases, self.section.read_group(absent))
    }

    pub(super) fn write_groups(&self, absent: DatabaseSet) -> Groups {
        Groups::new(&self.phases, self.section.write_group(absent))
    }

    pub(super) fn readers(&self, absent: DatabaseSet) -> DatabaseSet {
        self.section.databases.without(absent)
    }

    pub(super) fn writers(&self, absent: DatabaseSet) -> DatabaseSet {
        self.section.databases.without(self.section.left_out(absent))
    }

    pub(super) fn query_row<'a>(
        &self,
        query: &'a [F::Word],
        l: usize,
        phase: usize,
    ) -> &'a [F::Word] {
        &query[(l * self.phases.len() + phase) * self.width..][..self.width]
    }

    /// `A_n[G,ℓ] = Σ_{j∈G} Σ_m S_n[j,m] · Q_n[ℓ,j,m]`, for all visits as one product.
    pub(super) fn answer(
        &self,
        groups: &Groups,
        shard: &[F::Word],
        queries: &[&[F::Word]],
        answers: Vec<&mut [F::Word]>,
    ) {
        let k = self.section.code.k;
        let parallel = shard.len() * queries.len() * k > PARALLEL_WORK;
        let mut rest: Vec<_> =
            answers.into_iter().flat_map(|a| a.chunks_mut(groups.count)).collect();
        let tasks: Vec<(Run, Vec<&mut [F::Word]>)> = (groups.runs.iter())
            .flat_map(|run| run.pieces(if parallel { TASK_GROUPS } else { groups.count }))
            .map(|run| {
                let outputs =
                    rest.iter_mut().map(|rest| take_mut(rest, run.groups.len())).collect();
                (run, outputs)
            })
            .collect();
        let scan = |(run, outputs): (Run, Vec<&mut [F::Word]>)| {
            let row = |query, l| -> Vec<&[F::Word]> {
                run.members.iter().map(|member| self.query_row(query, l, member.phase)).collect()
            };
            let matrix: Matrix<F> = (queries.iter())
                .flat_map(|&query| (0..k).map(move |l| (query, l)))
                .map(|(query, l)| row(query, l).concat())
                .collect();
            let inputs = run.members.iter().flat_map(|member| {
                shard.chunks(self.section.rows).map(|submodel| &submodel[run.rows(member)])
            });
            multiply_add::<F>(&matrix, inputs, outputs);
        };
        if parallel {
            tasks.into_par_iter().for_each(scan);
        } else {
            tasks.into_iter().for_each(scan);
        }
    }

    fn matrices(
        &self,
        groups: Groups,
        matrix: impl Fn(&Run, usize, Vec<F::Word>) -> Matrix<F>,
    ) -> Matrices<F> {
        let k = self.section.code.k;
        let of_run = |run: &Run| {
            let poles =
                |l| run.members.iter().map(|member| pole::<F>(k, member.phase, l)).collect();
            (0..k).map(|l| matrix(run, l, poles(l))).collect()
        };
        Matrices { by_run: groups.runs.iter().map(of_run).collect(), groups }
    }

    /// As a function of α_n, an answer is `Σ_{j∈G} W[θ,j,ℓ] / (f[j,ℓ] − α_n)` plus a polynomial
    /// with K + X + τ − 1 coefficients.
    pub(super) fn decoder(&self, groups: Groups, absent: DatabaseSet) -> Matrices<F> {
        let readers = Nodes::<F>::of_databases(self.readers(absent).iter());
        self.matrices(groups, |_, _, poles| readers.residues(&poles))
    }

    /// For each run and ℓ, the test of the answers of all but the `absent`.
    pub(super) fn answer_parities(&self, groups: &Groups, absent: DatabaseSet) -> Vec<Parity<F>> {
        let Section { code: Code { k, x, t, .. }, factors, .. } = self.section;
        let parity = |run: &Run, l| {
            let poles: Vec<F::Word> =
                run.members.iter().map(|member| pole::<F>(k, member.phase, l)).collect();
            Parity::new(self.readers(absent), &poles, k + x + factors * t - 1)
        };
        groups.runs.iter().flat_map(|run| (0..k).map(move |l| parity(run, l))).collect()
    }

    /// The first readers that [`Parity::wrong`] finds, if any.
    pub(super) fn wrong_answers(
        &self,
        groups: &Groups,
        parities: &[Parity<F>],
        answers: &[&[F::Word]],
    ) -> Option<DatabaseSet> {
        let places =
            groups.runs.iter().flat_map(|run| (0..self.section.code.k).map(move |l| (run, l)));
        first_wrong(places.zip(parities).map(|((run, l), parity)| {
            parity.wrong(answers.iter().map(|a| &a[l * groups.count..][run.groups.clone()]))
        }))
    }

    /// Fills the zeroed `parameters` from the readers' answers.
    pub(super) fn decode(
        &self,
        decoder: &Matrices<F>,
        answers: &[&[F::Word]],
        parameters: &mut [F::Word],
    ) {
        for (l, rows) in parameters.chunks_mut(self.section.rows).enumerate() {
            for (run, matrices) in decoder.groups.runs.iter().zip(&decoder.by_run) {
                let inputs =
                    answers.iter().map(|a| &a[l * decoder.groups.count..][run.groups.clone()]);
                // Members ascend, so their rows can be split off in turn.
                let (mut rest, mut passed) = (&mut *rows, 0);
                let outputs = run.members.iter().map(|member| {
                    take_mut(&mut rest, member.first_row - passed);
                    passed = run.rows(member).end;
                    take_mut(&mut rest, run.groups.len())
                });
                multiply_add::<F>(&matrices[l], inputs, outputs);
            }
        }
    }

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
        writes: &[[&[F::Word]; 2]],
    ) {
        let rows = self.section.rows;
        let terms = || writes.iter().flat_map(|write| ells.clone().map(move |l| (write, l)));

        let add = |first: usize, shard: &mut [F::Word]| {
            let of_phase = |(phase, scales): (usize, &Vec<F::Word>)| -> Matrix<F> {
                let weight =
                    |query, l, m: usize| F::mul(scales[l], self.query_row(query, l, phase)[m]);
                let row = |m| terms().map(|([query, _], l)| weight(query, l, m)).collect();
                (first..first + shard.len() / rows).map(row).collect()
            };
            let matrices: Vec<Matrix<F>> = scales.iter().enumerate().map(of_phase).collect();
            for run in &groups.runs {
                for member in &run.members {
                    let inputs =
                        terms().map(|([_, u], l)| &u[l * groups.count..][run.groups.clone()]);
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
