//! Reading one submodel without saying which.
//!
//! The user sends each database a *query*: a weight for every submodel. Each weight is noise, and the
//! wanted submodel's has a one hidden in it. A database *answers* with the weighted sum of its shard.
//! Across the databases the noise is a polynomial of low degree, which the user removes to *decode*.

use std::sync::Arc;

use pruw_field::{Entropy, Field};
use pruw_plan::{Code, DatabaseSet, QueryKind};
use rayon::iter::{IntoParallelIterator, ParallelIterator};

use super::codec::{Codec, LeftOut};
use super::factored::Blocks;
use super::groups::{Groups, Run};
use super::masks::Masks;
use super::matrix::{Matrix, multiply_add, take, take_mut, words};
use super::parity::{Parity, all_wrong, first_wrong};
use super::points::{Nodes, alpha, divide, pole, poles, powers, product, product_without};
use super::section::{Decoder, Matrices, PARALLEL_WORK, SectionCodec};
use crate::Symbols;

/// A visit's read, for any field.
pub trait Reading {
    fn query_bytes(&self, database: usize) -> usize;

    fn answer_bytes(&self, database: usize, absent: DatabaseSet) -> usize;

    /// The queries that it takes to visit so many submodels.
    fn queries_of(&self, visits: usize) -> usize;

    /// Each database's query for `submodel`, or in a table with buckets for that place.
    fn queries(&self, submodel: usize, noise: &mut dyn Entropy) -> Vec<Symbols>;

    /// Answers all `queries` in one pass over the shard.
    fn answer(
        &self,
        database: usize,
        shard: &[u8],
        queries: &[&[u8]],
        absent: DatabaseSet,
    ) -> Vec<Symbols>;

    /// The submodel and the databases that answered wrongly, unless those are too many.
    fn decode(&self, answers: &[&[u8]], absent: DatabaseSet) -> Option<(Vec<i32>, DatabaseSet)>;
}

/// One section's part of the answers of the databases that are heard.
struct SectionAnswers<'a, F: Field> {
    codec: &'a SectionCodec<F>,
    decoder: &'a Decoder<F>,
    answers: Vec<&'a [F::Word]>,
}

impl<F: Field> Reading for Codec<F> {
    fn query_bytes(&self, database: usize) -> usize {
        let symbols: usize = self.query_kinds[database].iter().map(|&k| self.query_len(k)).sum();
        symbols * size_of::<F::Word>()
    }

    fn answer_bytes(&self, database: usize, absent: DatabaseSet) -> usize {
        let sections = self.held_by(database).filter(|c| c.readers(absent).contains(database));
        let symbols =
            sections.map(|c| &c.section).map(|s| s.rows.div_ceil(s.read_group(absent)) * s.code.k);
        symbols.sum::<usize>() * size_of::<F::Word>()
    }

    fn queries_of(&self, visits: usize) -> usize {
        self.layout.queries_of(visits)
    }

    fn queries(&self, submodel: usize, noise: &mut dyn Entropy) -> Vec<Symbols> {
        let mut queries = self.buffers(|n| self.query_bytes(n));
        let mut rest: Vec<&mut [F::Word]> = queries.iter_mut().map(Symbols::words_mut).collect();
        for kind in self.all_kinds() {
            let len = self.query_len(kind);
            let mut outputs: Vec<_> = (rest.iter_mut().enumerate())
                .filter(|(n, _)| self.query_kinds[*n].contains(&kind))
                .map(|(n, rest)| (n, take_mut(rest, len)))
                .collect();
            let masks = Masks::<F>::draw(kind.t * len, noise);
            query::<F>(kind, &self.radices, submodel, &masks.0, &mut outputs);
        }
        queries
    }

    fn answer(
        &self,
        database: usize,
        shard: &[u8],
        queries: &[&[u8]],
        absent: DatabaseSet,
    ) -> Vec<Symbols> {
        let bytes = self.answer_bytes(database, absent);
        let mut answers: Vec<Symbols> = queries.iter().map(|_| Symbols::zeroed(bytes)).collect();
        let mut rest: Vec<&mut [F::Word]> = answers.iter_mut().map(Symbols::words_mut).collect();
        let mut shard = words::<F>(shard);
        for codec in self.held_by(database) {
            let groups = codec.read_groups(absent);
            let queries: Vec<_> =
                queries.iter().map(|q| self.query_of(database, codec, q)).collect();
            let len = groups.count * codec.section.code.k;
            let outputs = rest.iter_mut().map(|rest| take_mut(rest, len));
            let part = take(&mut shard, codec.section.rows * self.submodels);
            let blocks = (self.radices.len() > 1)
                .then(|| Blocks::new(codec, database, &groups, self.threads_per_pass()));
            let scan = |table: &[F::Word], pieces: Vec<(&_, &mut _)>| {
                let (queries, outputs): (Vec<_>, Vec<_>) = pieces.into_iter().unzip();
                match &blocks {
                    Some(blocks) => blocks.answer(table, &queries, outputs),
                    None => codec.answer(&groups, table, &queries, outputs),
                }
            };
            let pieces = queries.into_iter().zip(outputs);
            match &self.buckets {
                Some(views) => views.read_each(part, views.sorted(pieces), scan),
                None => scan(part, pieces.collect()),
            }
        }
        answers
    }

    fn decode(&self, answers: &[&[u8]], absent: DatabaseSet) -> Option<(Vec<i32>, DatabaseSet)> {
        let liars = self.find_liars(answers, absent)?;
        let decoders = self.decoders(LeftOut { absent, liars });
        let mut parameters = self.padded(&[]);
        let mut rest = &mut parameters[..];
        for SectionAnswers { codec, decoder, answers } in
            self.answers_by_section(answers, &decoders, absent.union(liars))
        {
            codec.decode(
                &decoder.matrices,
                &answers,
                take_mut(&mut rest, codec.section.parameters()),
            );
        }
        let mut values = vec![0; self.layout.len];
        F::to_signed(&parameters, &mut values);
        Some((values, liars))
    }
}

impl<F: Field> Codec<F> {
    pub(super) fn decoders(&self, left_out: LeftOut) -> Arc<Vec<Decoder<F>>> {
        let unheard = left_out.absent.union(left_out.liars);
        self.cached(&self.decoders, left_out, |codec| {
            let matrices = codec.decoder(codec.read_groups(left_out.absent), unheard);
            let parities = match codec.section.code.spare_answers() {
                0 => Vec::new(),
                _ => codec.answer_parities(&matrices.groups, unheard),
            };
            Decoder { matrices, parities }
        })
    }

    /// Cuts the `answers` of all but the `unheard` into sections.
    fn answers_by_section<'a>(
        &'a self,
        answers: &[&'a [u8]],
        decoders: &'a [Decoder<F>],
        unheard: DatabaseSet,
    ) -> impl Iterator<Item = SectionAnswers<'a, F>> {
        let mut rest: Vec<&[F::Word]> = answers.iter().map(|answer| words::<F>(answer)).collect();
        self.sections.iter().zip(decoders).map(move |(codec, decoder)| {
            let len = decoder.matrices.groups.count * codec.section.code.k;
            let answers = codec.readers(unheard).iter().map(|n| take(&mut rest[n], len)).collect();
            SectionAnswers { codec, decoder, answers }
        })
    }

    /// The databases whose `answers` are wrong, unless they are more than the layout corrects.
    fn find_liars(&self, answers: &[&[u8]], absent: DatabaseSet) -> Option<DatabaseSet> {
        if self.layout.sections[0].code.spare_answers() == 0 {
            return Some(DatabaseSet::EMPTY);
        }
        all_wrong(self.layout.liars(), |liars| {
            let decoders = self.decoders(LeftOut { absent, liars });
            let sections = self.answers_by_section(answers, &decoders, absent.union(liars));
            first_wrong(sections.map(|SectionAnswers { codec, decoder, answers }| {
                codec.wrong_answers(&decoder.matrices.groups, &decoder.parities, &answers)
            }))
        })
    }
}

/// Groups, and submodels, per parallel task.
const TASK_GROUPS: usize = 8192;

/// Puts a one for each digit of `theta` into the zeroed `selector`.
pub(super) fn select<F: Field>(radices: &[usize], mut theta: usize, selector: &mut [F::Word]) {
    let mut start = selector.len();
    for radix in radices.iter().rev() {
        start -= radix;
        selector[start + theta % radix] = F::reduce(1);
        theta /= radix;
    }
}

/// The queries of one visit to `databases`, from `noise[t][ℓ][phase][m]`:
///
/// `Q_n[ℓ,j,m] = [m = θ] · Π_j^ℓ(α_n) / Π_j^ℓ(f[j,ℓ]) + Π_j(α_n) · z_T(α_n)`
///
/// With several `radices`, it is one such query for each digit of θ, end to end.
pub(super) fn query<F: Field>(
    QueryKind { k, period, t, .. }: QueryKind,
    radices: &[usize],
    theta: usize,
    noise: &[F::Word],
    queries: &mut [(usize, &mut [F::Word])],
) {
    let width = radices.iter().sum();
    let mut selector = vec![F::Word::default(); width];
    select::<F>(radices, theta, &mut selector);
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

impl<F: Field> SectionCodec<F> {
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

    /// As a function of α_n, an answer is `Σ_{j∈G} W[θ,j,ℓ] / (f[j,ℓ] − α_n)` plus a polynomial
    /// with K + X + τ − 1 coefficients.
    pub(super) fn decoder(&self, groups: Groups, absent: DatabaseSet) -> Matrices<F> {
        let readers = Nodes::<F>::of_databases(self.readers(absent).iter());
        self.matrices(groups, |_, _, poles| readers.residues(&poles))
    }

    /// For each run and ℓ, the test of the answers of all but the `absent`.
    pub(super) fn answer_parities(&self, groups: &Groups, absent: DatabaseSet) -> Vec<Parity<F>> {
        let Code { k, x, t, factors, .. } = self.section.code;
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

    /// Adds to the `parameters` what the readers' answers give. Those of several submodels may be interleaved.
    pub(super) fn decode(
        &self,
        decoder: &Matrices<F>,
        answers: &[&[F::Word]],
        parameters: &mut [F::Word],
    ) {
        let count = parameters.len() / self.section.parameters();
        for (l, rows) in parameters.chunks_mut(self.section.rows * count).enumerate() {
            for (run, matrices) in decoder.groups.runs.iter().zip(&decoder.by_run) {
                let first = (l * decoder.groups.count + run.groups.start) * count;
                let len = run.groups.len() * count;
                let inputs = answers.iter().map(|answer| &answer[first..][..len]);
                // Members ascend, so their rows can be split off in turn.
                let mut rest = &mut *rows;
                let mut passed = 0;
                let outputs = run.members.iter().map(|member| {
                    take_mut(&mut rest, (member.first_row - passed) * count);
                    passed = run.rows(member).end;
                    take_mut(&mut rest, len)
                });
                multiply_add::<F>(&matrices[l], inputs, outputs);
            }
        }
    }
}
